//! A file or a pipe, unpacked if need be, as UTF-8 text that can be read more than once.

use std::{
    fs::File,
    io::{self, IsTerminal, Read},
    os::unix::fs::FileExt,
    path::Path,
};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};

use super::{
    archive::{self, Archive, LARGEST_FILE},
    xlsx,
};
use crate::{
    document::text,
    model::{Failure, Result},
};

pub(super) const CHUNK: usize = 32 * 1024;

pub struct Source {
    file: File,
    size: u64,
    encoding: &'static Encoding,
    /// It was an XLSX.
    pub(super) is_sheet: bool,
    pub(super) note: Option<String>,
}

impl Source {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self> {
        let unreadable = |error| {
            Failure::input(format!(
                "cannot read it: {error}; check the path and its permissions"
            ))
        };
        if path == Path::new("-") {
            if io::stdin().is_terminal() {
                return Err(Failure::input(
                    "this is a terminal; pipe a CSV file in, or name one",
                ));
            }
            return Self::spool(io::stdin().lock());
        }
        let file = File::open(path).map_err(unreadable)?;
        match file.metadata().map_err(unreadable)?.file_type() {
            kind if kind.is_dir() => Err(Failure::input("this is a folder; name a CSV file in it")),
            kind if kind.is_file() => Self::unpacked(file, false),
            _ => Self::spool(file),
        }
    }

    /// Keeps what can be read only once in a temporary file.
    pub fn spool(mut stream: impl Read) -> Result<Self> {
        let mut start = Vec::new();
        stream.by_ref().take(CHUNK as u64).read_to_end(&mut start)?;
        if !is_zip(&start) {
            refuse_binary(&start)?;
        }
        let mut file = tempfile::tempfile().map_err(no_room)?;
        io::copy(&mut start.chain(stream).take(LARGEST_FILE + 1), &mut file).map_err(no_room)?;
        Self::unpacked(file, false)
    }

    fn unpacked(file: File, is_member: bool) -> Result<Self> {
        let mut start = [0; 4];
        if file.read_exact_at(&mut start, 0).is_err() || !is_zip(&start) {
            return Self::new(file);
        }
        let mut archive = Archive::open(file)?;
        let mut copy = tempfile::tempfile().map_err(no_room)?;
        if archive.find(xlsx::WORKBOOK).is_some() {
            let note = xlsx::write_csv(&mut archive, &copy)?;
            return Ok(Self {
                is_sheet: true,
                note,
                ..Self::new(copy)?
            });
        } else if archive
            .find("mimetype")
            .or(archive.find("xl/workbook.bin"))
            .is_some()
        {
            return Err(Failure::input(
                "this is an ODS or XLSB file; open it, and save the sheet as XLSX or CSV",
            ));
        } else if is_member {
            return Err(Failure::input(
                "this is a ZIP inside a ZIP; unpack it, and import the file in it",
            ));
        }
        let name = archive.only_data()?;
        io::copy(&mut archive.read(&name)?, &mut copy).map_err(|error| {
            match error.raw_os_error() {
                Some(_) => no_room(error),
                None => archive::unsound(error),
            }
        })?;
        Self::unpacked(copy, true)
    }

    fn new(file: File) -> Result<Self> {
        let size = file.metadata()?.len();
        if size > LARGEST_FILE {
            return Err(Failure::input(
                "it is larger than the limit of 2 GB; split it, and import each part",
            ));
        }
        let mut start = vec![0; size.min(CHUNK as u64) as usize];
        file.read_exact_at(&mut start, 0)?;
        refuse_binary(&start)?;
        let marked = Encoding::for_bom(&start)
            .map(|(encoding, _)| encoding)
            .or_else(|| text::utf16_of(&start));
        let mut source = Self {
            file,
            size,
            encoding: marked.unwrap_or(UTF_8),
            is_sheet: false,
            note: None,
        };
        if marked.is_none() && !source.text().is_intact()? {
            source.encoding = WINDOWS_1252;
        }
        Ok(source)
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    pub(super) fn encoding(&self) -> &'static str {
        self.encoding.name()
    }

    pub(super) fn text(&self) -> Text<'_> {
        Text {
            source: self,
            decoder: self.encoding.new_decoder_with_bom_removal(),
            offset: 0,
            decoded: Vec::new(),
            handed_out: 0,
            after_return: false,
            state: State::Reading,
        }
    }
}

fn no_room(error: io::Error) -> Failure {
    Failure::runtime(format!(
        "cannot copy it to a temporary file: {error}; set TMPDIR to a folder with room"
    ))
}

fn is_zip(start: &[u8]) -> bool {
    matches!(start, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..])
}

fn refuse_binary(start: &[u8]) -> Result<()> {
    let why = match start {
        [b'%', b'P', b'D', b'F', ..] => "this is a PDF; download the data as CSV, XLSX or XML",
        [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            "this is an XLS file, or one with a password; open it, and save the sheet as XLSX or CSV"
        }
        [0x1F, 0x8B, ..] => "this is a gzip file; unpack it, as in `zcat FILE | meterlog import -`",
        _ if text::utf16_of(start).is_none() && start.contains(&0) => NOT_TEXT,
        _ => return Ok(()),
    };
    Err(Failure::input(why))
}

const NOT_TEXT: &str =
    "this is not text in UTF-8, UTF-16 or Windows-1252; save it again as CSV in UTF-8";

#[derive(PartialEq)]
enum State {
    Reading,
    Ended,
    Damaged,
}

/// The source from its start, with every line, even the last, ended by a line feed.
pub(super) struct Text<'a> {
    source: &'a Source,
    decoder: Decoder,
    offset: u64,
    decoded: Vec<u8>,
    handed_out: usize,
    after_return: bool,
    state: State,
}

impl Text<'_> {
    /// Bytes of the file that have been read.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    fn is_intact(&mut self) -> io::Result<bool> {
        while self.state == State::Reading {
            self.decode_chunk()?;
        }
        Ok(self.state == State::Ended)
    }

    fn decode_chunk(&mut self) -> io::Result<()> {
        // What is appended to the file meanwhile is left out, so that every pass sees the same rows.
        let mut raw = vec![0; (self.source.size - self.offset).min(CHUNK as u64) as usize];
        self.source.file.read_exact_at(&mut raw, self.offset)?;
        self.offset += raw.len() as u64;
        let last = self.offset == self.source.size;
        // No byte becomes more than three, and a few may be left from the chunk before.
        self.decoded.resize(3 * raw.len() + 16, 0);
        let (result, _, written) =
            self.decoder
                .decode_to_utf8_without_replacement(&raw, &mut self.decoded, last);
        self.decoded.truncate(written);
        self.handed_out = 0;
        if result != DecoderResult::InputEmpty {
            self.state = State::Damaged;
        } else if last {
            self.state = State::Ended;
            self.decoded.push(b'\n');
        }
        Ok(())
    }

    fn tidy_chunk(&mut self) {
        if let Some(zero) = self.decoded.iter().position(|byte| *byte == 0) {
            self.decoded.truncate(zero);
            self.state = State::Damaged;
        }
        if self.after_return || self.decoded.contains(&b'\r') {
            self.decoded.retain_mut(|byte| {
                let repeats =
                    std::mem::replace(&mut self.after_return, *byte == b'\r') && *byte == b'\n';
                if self.after_return {
                    *byte = b'\n';
                }
                !repeats
            });
        }
    }
}

impl Read for Text<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.handed_out == self.decoded.len() {
            match self.state {
                State::Ended => return Ok(0),
                State::Damaged => return Err(io::Error::new(io::ErrorKind::InvalidData, NOT_TEXT)),
                State::Reading => self.decode_chunk()?,
            }
            self.tidy_chunk();
        }
        let count = (&self.decoded[self.handed_out..]).read(buffer)?;
        self.handed_out += count;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> String {
        io::read_to_string(Source::spool(bytes).unwrap().text()).unwrap()
    }

    #[test]
    fn characters_and_line_ends_may_straddle_chunks() {
        for length in CHUNK - 4..=CHUNK {
            let start = "x".repeat(length);
            assert_eq!(
                read(format!("{start}€\r\nb\rc").as_bytes()),
                format!("{start}€\nb\nc\n")
            );
        }
    }

    #[test]
    fn one_late_byte_settles_the_code_page() {
        let start = "x".repeat(3 * CHUNK);
        assert_eq!(
            read(&[start.as_bytes(), b"caff\xe8"].concat()),
            format!("{start}caffè\n")
        );
    }
}
