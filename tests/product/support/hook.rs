//! A web server that keeps what it is sent.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicU16, Ordering},
    },
};

use serde_json::Value;

#[derive(Clone)]
pub struct Call {
    /// The request's line and its headers.
    pub head: String,
    pub body: Value,
    pub answer: u16,
}

#[derive(Clone)]
pub struct Hook {
    pub port: u16,
    answer: Arc<AtomicU16>,
    calls: Arc<Mutex<Vec<Call>>>,
}

impl Hook {
    pub fn open() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let hook = Self {
            port: listener.local_addr().unwrap().port(),
            answer: Arc::new(200.into()),
            calls: Arc::default(),
        };
        let serving = hook.clone();
        // A client may hang up at any point.
        std::thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .for_each(|stream| drop(serving.serve(&stream)))
        });
        hook
    }

    pub fn answers(&self, code: u16) {
        self.answer.store(code, Ordering::SeqCst);
    }

    pub fn calls(&self) -> Vec<Call> {
        self.calls.lock().unwrap().clone()
    }

    /// The alarms of the messages that it took.
    pub fn alarms(&self) -> Vec<Value> {
        let taken = self.calls().into_iter().filter(|call| call.answer == 200);
        taken
            .filter_map(|call| call.body["alarms"].as_array().cloned())
            .flatten()
            .collect()
    }

    fn serve(&self, mut stream: &TcpStream) -> io::Result<()> {
        let mut reader = BufReader::new(stream);
        let mut head = String::new();
        while reader.read_line(&mut head)? > 2 {}
        let length = head
            .to_lowercase()
            .lines()
            .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        reader.read_exact(&mut body)?;
        let answer = self.answer.load(Ordering::SeqCst);
        self.calls.lock().unwrap().push(Call {
            head,
            body: serde_json::from_slice(&body).unwrap_or_default(),
            answer,
        });
        write!(
            stream,
            "HTTP/1.1 {answer} \r\nLocation: /elsewhere\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
        )
    }
}
