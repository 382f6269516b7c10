//! XML as a stream of elements, in bounded memory. No entity is expanded, and nothing is fetched.

use std::io::{self, BufReader, Read};

use quick_xml::{Reader, XmlVersion, escape::resolve_predefined_entity, events::Event};

use crate::model::{Failure, Result};

const LONGEST_TEXT: usize = 1_000_000;
const DEEPEST: usize = 64;
const LONGEST_NAME: usize = 200;
const TOO_LONG: &str = "a tag or a text in it is longer than the limit of 1 MB";

/// Stops a tag that never ends before it fills the memory.
struct Bounded<R> {
    inner: R,
    since_last: usize,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.since_last > LONGEST_TEXT {
            return Err(io::Error::other(TOO_LONG));
        }
        let count = self.inner.read(buffer)?;
        self.since_last += count;
        Ok(count)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    Open,
    Close,
}

pub struct Xml<R> {
    reader: Reader<BufReader<Bounded<R>>>,
    buffer: Vec<u8>,
    /// The names without their prefixes, as in `/feed/entry`.
    path: String,
    depth: usize,
    was_closed: bool,
    attributes: Vec<(String, String)>,
    text: String,
}

fn unsound(why: impl std::fmt::Display) -> Failure {
    let why = String::from_iter(why.to_string().escape_debug().take(200));
    Failure::input(format!(
        "its XML cannot be read: {why}; download or save it again"
    ))
}

impl<R: Read> Xml<R> {
    pub fn new(inner: R) -> Self {
        let mut reader = Reader::from_reader(BufReader::new(Bounded {
            inner,
            since_last: 0,
        }));
        reader.config_mut().expand_empty_elements = true;
        Self {
            reader,
            buffer: Vec::new(),
            path: String::new(),
            depth: 0,
            was_closed: false,
            attributes: Vec::new(),
            text: String::new(),
        }
    }

    pub fn inner(&self) -> &R {
        &self.reader.get_ref().get_ref().inner
    }

    /// Goes on to where the next element opens or closes.
    pub fn advance(&mut self) -> Result<Option<Tag>> {
        if std::mem::take(&mut self.was_closed) {
            self.path.truncate(self.path.rfind('/').unwrap_or(0));
            self.depth -= 1;
        }
        self.text.clear();
        loop {
            self.buffer.clear();
            self.reader.get_mut().get_mut().since_last = 0;
            match self
                .reader
                .read_event_into(&mut self.buffer)
                .map_err(|error| match error {
                    quick_xml::Error::Io(cause) => unsound(cause),
                    other => unsound(other),
                })? {
                Event::Start(element) => {
                    self.depth += 1;
                    if self.depth > DEEPEST || element.name().as_ref().len() > LONGEST_NAME {
                        return Err(unsound(
                            "it nests deeper than the limit of 64, or has a name of over 200 letters",
                        ));
                    }
                    self.path.push('/');
                    self.path.extend(element.local_name().as_ref().split('/'));
                    self.attributes.clear();
                    for attribute in element.attributes().with_checks(false) {
                        let attribute = attribute.map_err(unsound)?;
                        let value = attribute.normalized_value(XmlVersion::Implicit1_0);
                        // Downloads leave the & in a link as it is.
                        let value = value.map_or_else(|_| attribute.value.to_string(), Into::into);
                        self.attributes
                            .push((attribute.key.local_name().as_ref().to_owned(), value));
                    }
                    return Ok(Some(Tag::Open));
                }
                Event::End(_) => {
                    self.was_closed = self.depth > 0;
                    return Ok(Some(Tag::Close));
                }
                Event::Text(text) => self.text.push_str(&text.xml10_content()),
                Event::CData(text) => self.text.push_str(&text.xml10_content()),
                Event::GeneralRef(name) => match name.resolve_char_ref().map_err(unsound)? {
                    Some(letter) => self.text.push(letter),
                    None => self.text.push_str(
                        resolve_predefined_entity(&name.xml10_content())
                            .ok_or_else(|| unsound("it uses an entity of its own"))?,
                    ),
                },
                Event::DocType(_) => {
                    return Err(unsound(
                        "it has a DOCTYPE, as a web page does, and entities are never expanded",
                    ));
                }
                Event::Eof if self.depth > 0 => return Err(unsound("it is cut short")),
                Event::Eof => return Ok(None),
                _ => {}
            }
            if self.text.len() > LONGEST_TEXT {
                return Err(unsound(TOO_LONG));
            }
        }
    }

    /// Whether the element's path ends in these names, as `/timePeriod/start`, in any letter case.
    pub fn is(&self, names: &str) -> bool {
        let start = self.path.len().checked_sub(names.len());
        start.is_some_and(|start| {
            self.path.as_bytes()[start..].eq_ignore_ascii_case(names.as_bytes())
        })
    }

    /// Of the element that opened last.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        let found = self
            .attributes
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }

    /// Of an element that closes, and has none inside it.
    pub fn text(&self) -> &str {
        &self.text
    }
}
