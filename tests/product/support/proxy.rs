use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{Arc, Mutex, MutexGuard},
    thread,
};

const PUBLISH: u8 = 3;
const PUBACK: u8 = 4;
const PINGRESP: u8 = 13;

/// What the proxy is to do, and what it has done.
#[derive(Default)]
pub struct Faults {
    /// Connections numbered below this stay open, and carry nothing.
    pub mute_below: usize,
    /// Hangs up on a larger packet.
    pub packet_limit: Option<usize>,
    /// Swallows the ack of the next batch.
    pub withhold_an_ack: bool,
    /// That batch's connection and packet id.
    withheld: Option<(usize, [u8; 2])>,
    pub connections: usize,
    pub hang_ups: usize,
    pub pings_since_withholding: usize,
}

impl Faults {
    /// Whether to pass a packet on; an error ends the connection.
    fn admit(&mut self, connection: usize, packet: &[u8], body: &[u8]) -> io::Result<bool> {
        if connection < self.mute_below {
            return Ok(false);
        }
        if self.packet_limit.is_some_and(|limit| packet.len() > limit) {
            self.hang_ups += 1;
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        let withheld = self
            .withheld
            .filter(|(on, _)| *on == connection)
            .map(|(_, id)| id);
        match packet[0] >> 4 {
            PUBLISH if self.withhold_an_ack => {
                let (topic, rest) =
                    body[2..].split_at(u16::from_be_bytes([body[0], body[1]]).into());
                if topic.ends_with(b"/data") {
                    self.withhold_an_ack = false;
                    self.withheld = Some((connection, [rest[0], rest[1]]));
                }
            }
            PUBACK => return Ok(withheld.is_none_or(|id| !body.starts_with(&id))),
            PINGRESP if withheld.is_some() => self.pings_since_withholding += 1,
            _ => {}
        }
        Ok(true)
    }
}

/// A bad network between the logger and a broker on loopback, which passes whole MQTT packets.
pub struct Proxy {
    port: u16,
    faults: Arc<Mutex<Faults>>,
}

impl Proxy {
    pub fn before(broker_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            port: listener.local_addr().unwrap().port(),
            faults: Arc::default(),
        };
        let faults = proxy.faults.clone();
        thread::spawn(move || {
            for (number, client) in listener.incoming().flatten().enumerate() {
                let Ok(broker) = TcpStream::connect(("127.0.0.1", broker_port)) else {
                    continue;
                };
                faults.lock().unwrap().connections = number + 1;
                for (from, to) in [
                    (client.try_clone().unwrap(), broker.try_clone().unwrap()),
                    (broker, client),
                ] {
                    let faults = faults.clone();
                    thread::spawn(move || {
                        while pass_packet(&from, &to, number, &faults).is_ok() {}
                        if number >= faults.lock().unwrap().mute_below {
                            let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
                        }
                    });
                }
            }
        });
        proxy
    }

    pub fn faults(&self) -> MutexGuard<'_, Faults> {
        self.faults.lock().unwrap()
    }

    pub fn uplink(&self, more: &str) -> String {
        format!(
            "[[uplink]]\nname = \"cloud\"\nurl = \"mqtt://127.0.0.1:{}\"\n{more}",
            self.port
        )
    }
}

fn pass_packet(
    mut from: &TcpStream,
    mut to: &TcpStream,
    connection: usize,
    faults: &Mutex<Faults>,
) -> io::Result<()> {
    let mut packet = vec![0; 2];
    from.read_exact(&mut packet)?;
    // The length has seven bits to a byte; the eighth says that more follow.
    while packet[packet.len() - 1] >= 0x80 {
        let mut byte = [0];
        from.read_exact(&mut byte)?;
        packet.extend(byte);
    }
    let header = packet.len();
    let length = packet[1..]
        .iter()
        .rfold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7F));
    packet.resize(header + length, 0);
    from.read_exact(&mut packet[header..])?;
    let is_admitted = faults
        .lock()
        .unwrap()
        .admit(connection, &packet, &packet[header..])?;
    if is_admitted {
        to.write_all(&packet)
    } else {
        Ok(())
    }
}
