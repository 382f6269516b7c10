use std::{
    future::Future,
    pin::Pin,
    sync::{Arc, Mutex},
    time::Duration,
};

use meterlog::modbus::{BusError, LineSettings, Link, Opener, frame};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    time::sleep,
};

use crate::{clock::SimClock, meter::Meter};

pub struct State {
    pub meters: Vec<Meter>,
    pub unplugged: bool,
    pub echo: bool,
    /// The share of replies that go wrong.
    pub noise: f64,
    pub rng: fastrand::Rng,
}

#[derive(Clone)]
pub struct Bus {
    pub state: Arc<Mutex<State>>,
    pub clock: Arc<SimClock>,
}

impl Opener for Bus {
    fn open<'a>(
        &'a self,
        _: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
        Box::pin(async {
            if self.state.lock().unwrap().unplugged {
                return Err(BusError::Port("unplugged".into()));
            }
            let (near, far) = tokio::io::duplex(4096);
            tokio::spawn(self.clone().serve(far));
            Ok(Link::new(near))
        })
    }
}

impl Bus {
    async fn serve(self, mut wire: DuplexStream) -> Option<()> {
        let mut request = [0; 8];
        loop {
            wire.read_exact(&mut request).await.ok()?;
            for (millis, piece) in self.pieces(&request)? {
                sleep(Duration::from_millis(millis)).await;
                wire.write_all(&piece).await.ok()?;
            }
        }
    }

    /// What comes back, each piece after its delay; none if the adapter has gone.
    fn pieces(&self, request: &[u8; 8]) -> Option<Vec<(u64, Vec<u8>)>> {
        let State {
            meters,
            unplugged,
            echo,
            noise,
            rng,
        } = &mut *self.state.lock().unwrap();
        let mut pieces = Vec::from_iter(echo.then(|| (0, request.to_vec())));
        let register = u16::from_be_bytes([request[2], request[3]]);
        let bytes = 2 * request[5];
        let meter = &mut meters[usize::from(request[0]) - 1];
        if let Some(values) = meter.read(register, self.clock.true_s()) {
            let body = [request[0], request[1], bytes].into_iter().chain(
                values
                    .into_iter()
                    .flat_map(u32::to_be_bytes)
                    .take(bytes.into()),
            );
            let mut reply = frame::rtu(&Vec::from_iter(body));
            let at = rng.usize(3..reply.len());
            match (rng.f64() < *noise).then(|| rng.u8(0..7)) {
                None => pieces.push((20, reply)),
                Some(0) => pieces.push((rng.u64(200..1500), reply)),
                Some(1) => {}
                Some(2) => pieces.push((20, reply[..at].to_vec())),
                Some(3) => {
                    reply[at] ^= 0x10;
                    pieces.push((20, reply));
                }
                Some(4) => {
                    pieces.extend([(10, (0..at).map(|_| rng.u8(..)).collect()), (10, reply)])
                }
                Some(5) => pieces.extend(reply.chunks(9).map(|chunk| (16, chunk.to_vec()))),
                Some(_) => pieces.push((20, frame::rtu(&[reply[0], reply[1] | 0x80, 6]))),
            }
        }
        (!*unplugged).then_some(pieces)
    }
}
