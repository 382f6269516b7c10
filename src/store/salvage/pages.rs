//! A file's pages as they were last committed, whether to the file or to its write-ahead log.

use std::{cell::Cell, collections::HashMap, fs::File, io, os::unix::fs::FileExt, path::Path};

use crate::store::{database::PAGE_BYTES, sibling};

pub const MAGIC: &[u8] = b"SQLite format 3\0";
/// The last bit says whether the log's checksums are big-endian.
const LOG_MAGIC: u32 = 0x377F_0682;
const LOG_HEADER_BYTES: usize = 32;
const FRAME_HEADER_BYTES: usize = 24;
const TRIES: usize = 3;

pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn u16_at(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

pub struct Pages {
    file: File,
    log: Option<File>,
    /// Where in the log each page's newest content begins.
    frames: HashMap<u32, u64>,
    pub size: usize,
    pub in_file: u32,
    /// Reads that the disk refused at every try.
    pub read_errors: Cell<u32>,
}

impl Pages {
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut pages = Self {
            file: File::open(path)?,
            log: match File::open(sibling(path, "-wal")) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => None,
                opened => Some(opened?),
            },
            frames: HashMap::new(),
            size: PAGE_BYTES as usize,
            in_file: 0,
            read_errors: Cell::new(0),
        };
        let header = pages
            .bytes(&pages.file, 0, 18)
            .filter(|it| it.starts_with(MAGIC));
        let stated = header.and_then(|header| u16_at(&header, 16));
        pages.size = stated
            .filter(|size| size.is_power_of_two() && *size >= 512)
            .unwrap_or(pages.size);
        let in_file = pages.file.metadata()?.len() / pages.size as u64;
        pages.in_file = in_file.try_into().unwrap_or(u32::MAX);
        pages.frames = pages.committed_frames().unwrap_or_default();
        Ok(pages)
    }

    pub fn numbers(&self) -> impl Iterator<Item = u32> {
        let beyond = self.frames.keys().filter(|number| **number > self.in_file);
        let mut beyond = Vec::from_iter(beyond.copied());
        beyond.sort_unstable();
        (1..=self.in_file).chain(beyond)
    }

    /// The first is number 1.
    pub fn read(&self, number: u32) -> Option<Vec<u8>> {
        match self.frames.get(&number) {
            Some(at) => self.bytes(self.log.as_ref()?, *at, self.size),
            None => {
                let at = u64::from(number.checked_sub(1)?) * self.size as u64;
                self.bytes(&self.file, at, self.size)
            }
        }
    }

    fn bytes(&self, file: &File, at: u64, length: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; length];
        for _ in 0..TRIES {
            match file.read_exact_at(&mut bytes, at) {
                Ok(()) => return Some(bytes),
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return None,
                Err(_) => {}
            }
        }
        self.read_errors
            .set(self.read_errors.get().saturating_add(1));
        None
    }

    /// As for SQLite, the log ends at the last commit before a frame whose salt or checksum is wrong.
    fn committed_frames(&self) -> Option<HashMap<u32, u64>> {
        let log = self.log.as_ref()?;
        let header = self.bytes(log, 0, LOG_HEADER_BYTES)?;
        let magic = u32_at(&header, 0).filter(|magic| magic & !1 == LOG_MAGIC)?;
        let is_big_endian = magic & 1 == 1;
        let mut sum = checksum((0, 0), &header[..24], is_big_endian);
        let mut committed = HashMap::new();
        let mut pending = Vec::new();
        let mut at = LOG_HEADER_BYTES as u64;
        while let Some(frame) = self.bytes(log, at, FRAME_HEADER_BYTES + self.size) {
            sum = checksum(sum, &frame[..8], is_big_endian);
            sum = checksum(sum, &frame[FRAME_HEADER_BYTES..], is_big_endian);
            if frame[8..16] != header[16..24] || sum != (u32_at(&frame, 16)?, u32_at(&frame, 20)?) {
                break;
            }
            pending.push((u32_at(&frame, 0)?, at + FRAME_HEADER_BYTES as u64));
            if u32_at(&frame, 4)? != 0 {
                committed.extend(pending.drain(..));
            }
            at += frame.len() as u64;
        }
        Some(committed)
    }
}

fn checksum(sum: (u32, u32), bytes: &[u8], is_big_endian: bool) -> (u32, u32) {
    let word = if is_big_endian {
        u32::from_be_bytes
    } else {
        u32::from_le_bytes
    };
    let (words, _) = bytes.as_chunks::<4>();
    words.chunks_exact(2).fold(sum, |(first, second), pair| {
        let first = first.wrapping_add(word(pair[0])).wrapping_add(second);
        (
            first,
            second.wrapping_add(word(pair[1])).wrapping_add(first),
        )
    })
}
