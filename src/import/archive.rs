//! A ZIP file, whose members are read only if they are of a size that an honest one has.

use std::{
    cell::Cell,
    fs::File,
    io::{self, Read, Seek},
    rc::Rc,
};

use zip::ZipArchive;

use super::quoted;
use crate::model::{Failure, Result};

pub const LARGEST_FILE: u64 = 2_000_000_000;
/// Years of an idle meter's rows shrink to a hundredth. Beyond this size, no member may unpack to more than so many times its own.
const LARGEST_UNCHECKED: u64 = 64_000_000;
const MOST_SHRINKAGE: u64 = 200;
/// The list of members is held in memory.
const LARGEST_LIST: u64 = 1_000_000;

struct Metered {
    file: File,
    bytes_left: Rc<Cell<u64>>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        let left = self.bytes_left.get().checked_sub(count as u64);
        self.bytes_left.set(left.unwrap_or(0));
        left.map(|_| count).ok_or_else(|| {
            io::Error::other(
                "its list of files is beyond the limit of 1 MB, or is not where it belongs",
            )
        })
    }
}

impl Seek for Metered {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

pub struct Archive {
    zip: ZipArchive<Metered>,
    size: u64,
}

pub fn unsound(why: impl std::fmt::Display) -> Failure {
    Failure::input(format!(
        "this ZIP or XLSX file cannot be unpacked: {why}; download it again, or unpack it yourself and import the file in it"
    ))
}

impl Archive {
    pub fn open(file: File) -> Result<Self> {
        let size = file.metadata()?.len();
        let bytes_left = Rc::new(Cell::new(LARGEST_LIST));
        let metered = Metered {
            file,
            bytes_left: bytes_left.clone(),
        };
        let zip = ZipArchive::new(metered).map_err(unsound)?;
        bytes_left.set(u64::MAX);
        Ok(Self { zip, size })
    }

    fn names(&self) -> impl Iterator<Item = String> {
        self.zip.file_names().flatten().map(String::from)
    }

    /// As the archive spells it.
    pub fn find(&self, name: &str) -> Option<String> {
        self.names()
            .find(|known| known.replace('\\', "/").eq_ignore_ascii_case(name))
    }

    pub fn read(&mut self, name: &str) -> Result<impl Read> {
        let name = self.find(name).unwrap_or_else(|| name.to_owned());
        let member = self
            .zip
            .by_name(&name)
            .map_err(|why| unsound(format!("{}: {why}", quoted(&name))))?;
        let packed = member.compressed_size().min(self.size);
        let size = member.size();
        if size > LARGEST_FILE || size > LARGEST_UNCHECKED.max(packed * MOST_SHRINKAGE) {
            return Err(Failure::input(format!(
                "{} in it would unpack to {} MB; the limit is 2 GB, and above 64 MB it is 200 times the packed size. Check \
                 where the file came from",
                quoted(&name),
                size / 1_000_000
            )));
        }
        // One byte more lets the reader find that the member is longer than it says.
        Ok(member.take(size + 1))
    }

    /// The name of the one file that holds data.
    pub fn only_data(&self) -> Result<String> {
        let is_plain = |name: &String| {
            !name.ends_with('/')
                && !name
                    .split('/')
                    .any(|part| part == "__MACOSX" || (part.starts_with('.') && part.len() > 2))
        };
        let mut files = Vec::from_iter(self.names().filter(is_plain));
        let is_data = |name: &String| {
            [".csv", ".xml", ".xlsx"]
                .iter()
                .any(|ending| name.to_lowercase().ends_with(ending))
        };
        if files.iter().any(is_data) {
            files.retain(is_data);
        }
        if let [only] = &files[..] {
            return Ok(only.clone());
        }
        let some = Vec::from_iter(files.iter().take(8).map(|name| quoted(name)));
        Err(Failure::input(format!(
            "this ZIP holds {} files, and not one CSV, XML or XLSX file: [{}]; unpack it, and import each by itself",
            files.len(),
            some.join(", ")
        )))
    }
}
