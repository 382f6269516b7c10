//! A response, written by code that blocks. A short one goes whole; a long one streams, in flat memory and bounded time.

use std::{
    io::{self, Write},
    time::{Duration, Instant},
};

use axum::{
    body::Body,
    http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use tokio::sync::{mpsc, oneshot};

use super::pages;
use crate::{
    export::Format,
    model::{Blame, Failure, Result},
};

const SENT_WHOLE_BYTES: usize = 512 * 1024;
const CHUNK_BYTES: usize = 64 * 1024;
pub const LONGEST_REQUEST: Duration = Duration::from_secs(60);
const LONGEST_STALL: Duration = Duration::from_secs(10);

/// None marks a complete body.
type Chunk = Option<Vec<u8>>;

enum Channel {
    Head(oneshot::Sender<Result<Response>>),
    Body(mpsc::Sender<Chunk>),
}

pub struct Reply {
    headers: HeaderMap,
    buffer: Vec<u8>,
    channel: Channel,
    deadline: Instant,
}

impl Reply {
    pub fn new() -> (Self, oneshot::Receiver<Result<Response>>) {
        let (head, response) = oneshot::channel();
        let deadline = Instant::now() + LONGEST_REQUEST;
        (
            Self {
                headers: HeaderMap::new(),
                buffer: Vec::new(),
                channel: Channel::Head(head),
                deadline,
            },
            response,
        )
    }

    pub fn header(&mut self, name: HeaderName, value: &str) {
        self.headers
            .extend(HeaderValue::from_str(value).map(|value| (name, value)));
    }

    /// A spreadsheet or a PDF is saved under `name`.
    pub fn is_in(&mut self, format: Format, name: &str) {
        let content_type = match format {
            Format::Json => "application/json",
            Format::Csv => "text/csv; charset=utf-8",
            Format::Xlsx => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
            Format::Html => "text/html; charset=utf-8",
            Format::Pdf => "application/pdf",
            Format::Table => "text/plain; charset=utf-8",
        };
        self.header(header::CONTENT_TYPE, content_type);
        if matches!(format, Format::Csv | Format::Xlsx | Format::Pdf) {
            let name = name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
            self.header(
                header::CONTENT_DISPOSITION,
                &format!("attachment; filename=\"{name}.{format}\""),
            );
        }
    }

    pub fn html(&mut self, markup: maud::Markup) -> Result<()> {
        self.is_in(Format::Html, "");
        Ok(self.write_all(markup.0.as_bytes())?)
    }

    /// Once the head has gone, a failure can only cut the body short, which the client sees.
    pub fn finish(mut self, outcome: Result<()>) {
        match self.channel {
            Channel::Head(head) => {
                drop(head.send(outcome.map(|()| (self.headers, self.buffer).into_response())))
            }
            Channel::Body(_) => {
                let _ =
                    outcome.and_then(|()| Ok(self.send_buffer().and_then(|()| self.send(None))?));
            }
        }
    }

    fn send_buffer(&mut self) -> io::Result<()> {
        if matches!(self.channel, Channel::Head(_)) {
            let (chunks, mut received) = mpsc::channel::<Chunk>(2);
            let body = Body::from_stream(futures_util::stream::poll_fn(move |context| {
                received.poll_recv(context).map(|chunk| {
                    chunk
                        .ok_or_else(|| io::Error::other("cut short"))
                        .transpose()
                })
            }));
            if let Channel::Head(head) = std::mem::replace(&mut self.channel, Channel::Body(chunks))
            {
                let _ = head.send(Ok((std::mem::take(&mut self.headers), body).into_response()));
            }
        }
        let chunk = std::mem::take(&mut self.buffer);
        self.send(Some(chunk))
    }

    fn send(&self, chunk: Chunk) -> io::Result<()> {
        let Channel::Body(chunks) = &self.channel else {
            return Ok(());
        };
        let sent =
            tokio::runtime::Handle::current().block_on(chunks.send_timeout(chunk, LONGEST_STALL));
        sent.map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

impl Write for Reply {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room = match &self.channel {
            _ if Instant::now() > self.deadline => {
                return Err(io::Error::other("this takes too long; ask for less"));
            }
            Channel::Head(head) if head.is_closed() => return Err(io::ErrorKind::BrokenPipe.into()),
            Channel::Head(_) => SENT_WHOLE_BYTES,
            Channel::Body(_) => CHUNK_BYTES,
        };
        if self.buffer.len() >= room {
            self.send_buffer()?;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// As a page for people, and as JSON for programs.
pub fn refusal(path: &str, status: StatusCode, why: &str) -> Response {
    if is_for_programs(path) {
        let json = serde_json::json!({ "error": why }).to_string() + "\n";
        (status, [(header::CONTENT_TYPE, "application/json")], json).into_response()
    } else {
        (status, axum::response::Html(pages::refusal(status, why).0)).into_response()
    }
}

pub fn is_for_programs(path: &str) -> bool {
    path.starts_with("/api/") || path == "/metrics"
}

pub fn failure(path: &str, Failure { blame, message }: &Failure) -> Response {
    refusal(
        path,
        if *blame == Blame::Input {
            StatusCode::BAD_REQUEST
        } else {
            StatusCode::INTERNAL_SERVER_ERROR
        },
        message,
    )
}
