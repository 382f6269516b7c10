use std::{collections::VecDeque, future::Future, pin::Pin, sync::Mutex};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    time::sleep,
};

use super::*;
use crate::modbus::{Link, Table};

const TIMEOUT: Duration = Duration::from_millis(200);

/// What a meter does to its next reply. Each register holds its own address.
enum Fault {
    None,
    Late(u64),
    Lost,
    Noise,
    Cut,
    Flipped,
    Chunked,
    Echo,
    Busy,
}

struct Wire(Mutex<VecDeque<DuplexStream>>);

impl Opener for Wire {
    fn open<'a>(
        &'a self,
        _: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
        let stream = self.0.lock().unwrap().pop_front();
        Box::pin(async {
            stream
                .map(Link::new)
                .ok_or(BusError::Port("missing".into()))
        })
    }
}

fn master(endpoint: &str, streams: Vec<DuplexStream>) -> Master {
    Master::new(
        LineSettings::new(endpoint.parse().unwrap()),
        Arc::new(Wire(Mutex::new(streams.into()))),
    )
}

fn block(start: u16, count: u16) -> Block {
    Block {
        table: Table::Holding,
        start,
        count,
    }
}

fn target() -> Target {
    Target {
        address: 1,
        framing: Framing::Rtu,
        timeout: TIMEOUT,
        pause: Duration::from_millis(25),
        probes: [block(0, 2), block(0, 4)],
    }
}

fn reply_to(request: &[u8]) -> Vec<u8> {
    let start = u16::from_be_bytes([request[2], request[3]]);
    let count = request[5];
    [1, 3, 2 * count]
        .into_iter()
        .chain((start..start + u16::from(count)).flat_map(u16::to_be_bytes))
        .collect()
}

fn meter(faults: Vec<Fault>) -> DuplexStream {
    let (near, mut far) = tokio::io::duplex(4096);
    tokio::spawn(async move {
        let mut faults = faults.into_iter();
        let mut request = [0; 8];
        while far.read_exact(&mut request).await.is_ok() {
            let mut reply = frame::rtu(&reply_to(&request));
            sleep(Duration::from_millis(20)).await;
            match faults.next().unwrap_or(Fault::None) {
                Fault::None => {}
                Fault::Late(millis) => sleep(Duration::from_millis(millis)).await,
                Fault::Lost => continue,
                Fault::Noise => far.write_all(&[1, 3, 4, 0xFF, 1]).await.unwrap(),
                Fault::Cut => reply.truncate(6),
                Fault::Flipped => reply[4] ^= 0x10,
                Fault::Echo => far.write_all(&request).await.unwrap(),
                Fault::Busy => reply = frame::rtu(&[1, 0x83, 6]),
                Fault::Chunked => {
                    for byte in reply.drain(..) {
                        far.write_all(&[byte]).await.unwrap();
                        sleep(Duration::from_millis(16)).await;
                    }
                }
            }
            far.write_all(&reply).await.unwrap();
        }
    });
    near
}

async fn read(master: &mut Master, start: u16) -> Result<Vec<u16>, BusError> {
    master.read(&target(), block(start, 2), TIMEOUT).await
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_is_never_taken_for_the_next_request_of_its_length() {
    for late in (220..1900).step_by(40) {
        let mut master = master("/dev/test", vec![meter(vec![Fault::Late(late)])]);
        assert_eq!(read(&mut master, 100).await, Err(BusError::Timeout));
        let mut answered = 0;
        for start in 101..120 {
            if let Ok(words) = read(&mut master, start).await {
                assert_eq!(words, [start, start + 1], "{late} ms late");
                answered += 1;
            }
        }
        assert!(
            answered >= 10,
            "only {answered} answered after a reply {late} ms late"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn noise_chunks_and_an_echo_do_no_harm() {
    let mut master = master(
        "/dev/test",
        vec![meter(vec![Fault::Noise, Fault::Chunked, Fault::Echo])],
    );
    for start in [7, 8, 9] {
        assert_eq!(read(&mut master, start).await, Ok(vec![start, start + 1]));
    }
}

#[tokio::test(start_paused = true)]
async fn each_fault_is_named_and_the_next_read_is_right() {
    for (fault, error) in [
        (Fault::Lost, BusError::Timeout),
        (Fault::Cut, BusError::Crc),
        (Fault::Flipped, BusError::Crc),
        (Fault::Busy, BusError::Exception(6)),
    ] {
        let mut master = master("/dev/test", vec![meter(vec![fault])]);
        assert_eq!(read(&mut master, 7).await, Err(error));
        assert_eq!(read(&mut master, 9).await, Ok(vec![9, 10]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_was_dead_answers_at_the_first_try() {
    let mut master = master(
        "/dev/test",
        vec![meter((0..50).map(|_| Fault::Lost).collect())],
    );
    for _ in 0..50 {
        assert_eq!(read(&mut master, 7).await, Err(BusError::Timeout));
    }
    assert_eq!(read(&mut master, 9).await, Ok(vec![9, 10]));
}

#[tokio::test(start_paused = true)]
async fn the_pause_is_kept_between_a_reply_and_the_next_request() {
    let mut master = master("/dev/test", vec![meter(vec![])]);
    read(&mut master, 1).await.unwrap();
    let answered = Instant::now();
    read(&mut master, 1).await.unwrap();
    assert!(answered.elapsed() >= Duration::from_millis(25 + 20));
}

#[tokio::test(start_paused = true)]
async fn a_vanished_port_is_closed_and_opened_again() {
    let mut master = master("/dev/test", vec![tokio::io::duplex(64).0, meter(vec![])]);
    assert!(matches!(read(&mut master, 1).await, Err(BusError::Port(_))));
    assert_eq!(read(&mut master, 1).await, Ok(vec![1, 2]));
}

#[tokio::test(start_paused = true)]
async fn a_line_that_never_falls_silent_does_not_block_the_bus() {
    let (near, mut far) = tokio::io::duplex(4096);
    tokio::spawn(async move {
        while far.write_all(&[0x55; 8]).await.is_ok() {
            sleep(Duration::from_millis(1)).await;
        }
    });
    assert_eq!(
        read(&mut master("/dev/test", vec![near]), 1).await,
        Err(BusError::Crc)
    );
}

#[tokio::test(start_paused = true)]
async fn tcp_discards_a_stale_transaction_and_reconnects_after_an_idle_close() {
    let (near, mut far) = tokio::io::duplex(4096);
    tokio::spawn(async move {
        let mut requests = [0; 24];
        far.read_exact(&mut requests).await.unwrap();
        for request in requests.chunks(12) {
            far.write_all(&frame::tcp(request[1].into(), &reply_to(&request[6..])))
                .await
                .unwrap();
        }
    });
    let mut master = master("tcp://gateway", vec![tokio::io::duplex(64).0, near]);
    assert_eq!(read(&mut master, 100).await, Err(BusError::Timeout));
    assert_eq!(read(&mut master, 200).await, Ok(vec![200, 201]));
}
