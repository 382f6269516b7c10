use std::{collections::VecDeque, future::Future, pin::Pin, sync::Mutex};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    sync::mpsc,
    time::sleep,
};

use super::*;
use crate::{
    modbus::{Link, Table},
    testing::hex,
};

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

/// A meter whose replies each come after a delay, or never, behind a gateway that knows only the
/// newest request and connection.
#[derive(Default)]
struct Gateway {
    envelope: Option<Envelope>,
    delays: VecDeque<Option<u64>>,
    /// It sends exception 11 after so many milliseconds.
    patience: Option<u64>,
    /// It numbers its replies itself, going on from this.
    own_ids: Option<u16>,
    /// It closes so many connections at once.
    turns_away: usize,
    /// It hears nothing on connections before this one.
    forgotten_before: usize,
    connections: usize,
    client: Option<mpsc::UnboundedSender<Vec<u8>>>,
    transaction: u16,
    is_waiting: bool,
    busy_until: Option<Instant>,
}

#[derive(Clone)]
struct Shared(Arc<Mutex<Gateway>>);

impl Shared {
    fn master(gateway: Gateway) -> (Master, Target, Self) {
        let (endpoint, framing) = match gateway.envelope {
            Some(Envelope::Rtu) => ("rtu+tcp://gateway:1", Framing::Rtu),
            Some(Envelope::Ascii) => ("/dev/test", Framing::Ascii),
            _ => ("tcp://gateway", Framing::Rtu),
        };
        let shared = Self(Arc::new(Mutex::new(gateway)));
        let line = LineSettings::new(endpoint.parse().unwrap());
        let target = Target {
            framing,
            ..target()
        };
        (Master::new(line, Arc::new(shared.clone())), target, shared)
    }

    fn forward(&self, body: &[u8]) {
        let gateway = &mut *self.0.lock().unwrap();
        gateway.is_waiting = false;
        gateway.own_ids = gateway.own_ids.map(|id| id + 1);
        let _ = gateway
            .client
            .as_ref()
            .unwrap()
            .send(match gateway.envelope {
                Some(Envelope::Rtu) => frame::rtu(body),
                Some(Envelope::Ascii) => frame::ascii(body),
                _ => frame::tcp(gateway.own_ids.unwrap_or(gateway.transaction), body),
            });
    }

    fn hear(&self, mut bytes: Vec<u8>, connection: usize) {
        let gateway = &mut *self.0.lock().unwrap();
        if connection < gateway.forgotten_before {
            return;
        }
        let (transaction, request) = match gateway.envelope {
            Some(Envelope::Rtu) => (0, bytes),
            Some(Envelope::Ascii) => (0, frame::take_ascii(&mut bytes).unwrap().unwrap()),
            _ => frame::take_tcp(&mut bytes).unwrap().unwrap(),
        };
        gateway.transaction = transaction;
        gateway.is_waiting = true;
        if let Some(millis) = gateway.patience {
            let shared = self.clone();
            tokio::spawn(async move {
                sleep(Duration::from_millis(millis)).await;
                if shared.0.lock().unwrap().is_waiting {
                    shared.forward(&[1, 0x83, 11]);
                }
            });
        }
        let Some(millis) = gateway.delays.pop_front().unwrap_or(Some(20)) else {
            return;
        };
        let due = Instant::now().max(gateway.busy_until.unwrap_or_else(Instant::now))
            + Duration::from_millis(millis);
        gateway.busy_until = Some(due);
        let shared = self.clone();
        tokio::spawn(async move {
            sleep_until(due).await;
            match request[2..4] {
                [0xFF, _] => shared.forward(&[1, 0x83, 2]),
                _ => shared.forward(&reply_to(&request)),
            }
        });
    }
}

impl Opener for Shared {
    fn open<'a>(
        &'a self,
        _: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
        let (near, mut far) = tokio::io::duplex(4096);
        let gateway = &mut *self.0.lock().unwrap();
        gateway.connections += 1;
        if gateway.turns_away > 0 {
            gateway.turns_away -= 1;
            return Box::pin(async { Ok(Link::new(near)) });
        }
        let (client, mut replies) = mpsc::unbounded_channel();
        gateway.client = Some(client);
        let shared = self.clone();
        let connection = gateway.connections;
        tokio::spawn(async move {
            let mut chunk = [0; 64];
            loop {
                tokio::select! {
                    Some(reply) = replies.recv() => drop(far.write_all(&reply).await),
                    Ok(count @ 1..) = far.read(&mut chunk) => shared.hear(chunk[..count].to_vec(), connection),
                    else => break,
                }
            }
        });
        Box::pin(async { Ok(Link::new(near)) })
    }
}

#[tokio::test(start_paused = true)]
async fn no_gateway_and_no_framing_lets_a_late_reply_land_on_another_block() {
    for (envelope, patience, own_ids) in [
        (Envelope::Tcp, None, None),
        (Envelope::Tcp, Some(150), None),
        (Envelope::Tcp, None, Some(7000)),
        (Envelope::Rtu, None, None),
        (Envelope::Rtu, Some(150), None),
        (Envelope::Ascii, None, None),
    ] {
        for late in (260..1200).step_by(20) {
            let (mut master, target, _) = Shared::master(Gateway {
                envelope: Some(envelope),
                delays: [Some(20), Some(late)].into(),
                patience,
                own_ids,
                ..Gateway::default()
            });
            let mut answered = 0;
            for start in 100..120 {
                if let Ok(words) = master.read(&target, block(start, 2), TIMEOUT).await {
                    assert_eq!(words, [start, start + 1], "{late} ms late");
                    answered += 1;
                }
            }
            assert!((10..20).contains(&answered), "{answered} after {late} ms");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_refusal_is_not_taken_for_that_of_the_next_request() {
    let (mut master, target, _) = Shared::master(Gateway {
        envelope: Some(Envelope::Ascii),
        delays: [Some(260), Some(100)].into(),
        ..Gateway::default()
    });
    let refused = master.read(&target, block(0xFF00, 2), TIMEOUT).await;
    assert_eq!(refused, Err(BusError::Timeout));
    assert_eq!(
        master.read(&target, block(7, 1), TIMEOUT).await,
        Ok(vec![7])
    );
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_knows_one_request_is_asked_no_other_after_a_lost_reply() {
    let (mut master, mut target, _) = Shared::master(Gateway {
        envelope: Some(Envelope::Ascii),
        delays: [None, Some(20), None].into(),
        ..Gateway::default()
    });
    target.probes = [block(7, 2); 2];
    for expected in [Err(BusError::Timeout), Ok(vec![7, 8])] {
        assert_eq!(master.read(&target, block(7, 2), TIMEOUT).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn ids_of_a_gateways_own_may_meet_ours_at_any_distance() {
    for first in (0x4CF0..0x4D10).chain([0, 7000]) {
        let (mut master, target, _) = Shared::master(Gateway {
            own_ids: Some(first),
            delays: [Some(20), Some(20), None].into(),
            ..Gateway::default()
        });
        let mut outcomes = Vec::new();
        for start in 0..12 {
            outcomes.push(master.read(&target, block(start, 1), TIMEOUT).await);
        }
        let expected = Vec::from_iter((5..12).map(|start| Ok(vec![start])));
        assert_eq!(outcomes[5..], expected, "from {first:#x}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_comes_again_is_known_by_its_id() {
    let (near, mut far) = tokio::io::duplex(4096);
    tokio::spawn(async move {
        let mut earlier = Vec::new();
        let mut request = [0; 12];
        while far.read_exact(&mut request).await.is_ok() {
            let id = u16::from_be_bytes([request[0], request[1]]);
            let reply = frame::tcp(id, &reply_to(&request[6..]));
            far.write_all(&[&earlier[..], &reply].concat())
                .await
                .unwrap();
            earlier = reply;
        }
    });
    let mut master = master("tcp://gateway", vec![near]);
    for start in [100, 200, 300] {
        assert_eq!(read(&mut master, start).await, Ok(vec![start, start + 1]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_is_forgotten_closed_or_turned_away_is_made_anew() {
    let (mut master, _, gateway) = Shared::master(Gateway {
        turns_away: 2,
        ..Gateway::default()
    });
    for _ in 0..2 {
        assert!(read(&mut master, 1).await.unwrap_err().is_worth_retrying());
    }
    assert_eq!(read(&mut master, 1).await, Ok(vec![1, 2]));
    sleep(Duration::from_secs(2)).await;
    gateway.0.lock().unwrap().forgotten_before = 4;
    assert_eq!(read(&mut master, 1).await, Err(BusError::Timeout));
    assert_eq!(read(&mut master, 1).await, Ok(vec![1, 2]));
    // In the middle of a sweep, it takes a second silence.
    gateway.0.lock().unwrap().forgotten_before = 5;
    for expected in [
        Err(BusError::Timeout),
        Err(BusError::Timeout),
        Ok(vec![1, 2]),
    ] {
        assert_eq!(read(&mut master, 1).await, expected);
    }
    assert_eq!(gateway.0.lock().unwrap().connections, 5);
}

#[tokio::test(start_paused = true)]
async fn a_dead_meter_does_not_cost_its_neighbour_the_connection() {
    let delays = (0..10).flat_map(|_| [Some(20), None, None]).collect();
    let (mut master, target, gateway) = Shared::master(Gateway {
        delays,
        ..Gateway::default()
    });
    let dead = Target {
        address: 2,
        ..target
    };
    for _ in 0..10 {
        assert_eq!(read(&mut master, 1).await, Ok(vec![1, 2]));
        for _ in 0..2 {
            assert_eq!(
                master.read(&dead, block(1, 2), TIMEOUT).await,
                Err(BusError::Timeout)
            );
        }
        sleep(Duration::from_secs(5)).await;
    }
    assert_eq!(gateway.0.lock().unwrap().connections, 1);
}

#[tokio::test(start_paused = true)]
async fn a_deaf_port_is_opened_again_after_30_seconds() {
    let (deaf, _kept_open) = tokio::io::duplex(65536);
    let mut master = master("/dev/test", vec![deaf, meter(vec![])]);
    let start = Instant::now();
    while read(&mut master, 1).await.is_err() {
        assert!(start.elapsed() < Duration::from_secs(32));
    }
    assert!(start.elapsed() >= Duration::from_secs(30));
    assert_eq!(master.interruptions(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_write_is_confirmed_only_by_its_register_and_value() {
    let coil = Request::WriteCoil { at: 2, on: true };
    let single = Request::WriteRegister { at: 2, word: 40 };
    let several = Request::WriteRegisters {
        at: 0xC8,
        words: vec![8],
    };
    for (request, reply, is_confirmed) in [
        (&coil, "01 05 00 02 FF 00", true),
        (&coil, "01 05 00 02 00 00", false),
        (&coil, "01 05 00 03 FF 00", false),
        (&single, "01 06 00 02 00 28", true),
        (&single, "01 06 00 02 00 29", false),
        (&several, "01 10 00 C8 00 01", true),
        (&several, "01 10 00 C8 00 00", true),
        (&several, "01 10 02 00 C8 00 00", true),
        (&several, "01 10 00 C9 00 01", false),
        (&several, "01 10 02 00 C9 00 00", false),
    ] {
        let (near, mut far) = tokio::io::duplex(4096);
        let meter = async {
            far.read_exact(&mut [0; 8]).await.unwrap();
            far.write_all(&frame::rtu(&hex(reply))).await.unwrap();
        };
        let mut master = master("/dev/test", vec![near]);
        let target = target();
        let (outcome, ()) = tokio::join!(master.call(&target, request, TIMEOUT), meter);
        assert_eq!(
            outcome.err(),
            (!is_confirmed).then_some(BusError::WrongEcho),
            "{reply}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_adapters_echo_confirms_no_write() {
    let (near, mut far) = tokio::io::duplex(4096);
    tokio::spawn(async move {
        let mut request = [0; 8];
        while far.read_exact(&mut request).await.is_ok() {
            far.write_all(&request).await.unwrap();
            if request[1] == 3 {
                far.write_all(&frame::rtu(&reply_to(&request)))
                    .await
                    .unwrap();
            }
        }
    });
    let mut master = master("/dev/test", vec![near]);
    assert_eq!(read(&mut master, 1).await, Ok(vec![1, 2]));
    let write = Request::WriteCoil { at: 2, on: true };
    assert_eq!(
        master.call(&target(), &write, TIMEOUT).await,
        Err(BusError::Timeout)
    );
}

#[tokio::test(start_paused = true)]
async fn nothing_follows_a_broadcast_for_200_ms() {
    let (near, _kept_open) = tokio::io::duplex(4096);
    let mut master = master("/dev/test", vec![near]);
    let everyone = Target {
        address: 0,
        ..target()
    };
    let start = Instant::now();
    master
        .tell(&everyone, &Request::WriteCoil { at: 0, on: true })
        .await
        .unwrap();
    assert!(start.elapsed() >= Duration::from_millis(25 + 200));
}
