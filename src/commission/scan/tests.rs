use std::pin::Pin;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;
use crate::{
    meter::{ByteOrder, Profile, catalog},
    modbus::Link,
    schedule::SystemClock,
    sim::{Line, SimMeter},
};

/// Meters that hear only their own baud rate and data bits, and whose replies need the right parity.
struct Wire {
    meters: Line,
    speaks: (u32, Parity, u8),
}

impl Opener for Wire {
    fn open<'a>(
        &'a self,
        line: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
        let (near, mut far) = tokio::io::duplex(1024);
        let meters = self.meters.clone();
        let is_heard = (line.baud, line.data_bits) == (self.speaks.0, self.speaks.2);
        let is_understood = is_heard && line.parity == self.speaks.1;
        tokio::spawn(async move {
            if is_understood {
                return meters.serve(far, false).await;
            }
            while far.read(&mut [0; 64]).await? > 0 {
                far.write_all(if is_heard { &[0xF8; 7] } else { &[] })
                    .await?;
            }
            Ok(())
        });
        Box::pin(async { Ok(Link::new(near)) })
    }
}

async fn scan(address: u8, profile: Profile, speaks: (u32, Parity, u8)) -> Result<Vec<Finding>> {
    let meters = Line::new(
        vec![SimMeter::new(address, Arc::new(profile))],
        Arc::new(SystemClock),
    );
    let addresses = &Vec::from_iter(1..=32);
    Scan {
        addresses,
        ..scan_through(Arc::new(Wire { meters, speaks }))
    }
    .run()
    .await
}

fn scan_through<'a>(opener: Arc<dyn Opener>) -> Scan<'a> {
    Scan {
        endpoint: Endpoint::Serial("/dev/test".into()),
        baud: None,
        parity: None,
        stop_bits: None,
        echo: false,
        direction: Direction::Auto,
        addresses: &[],
        timeout: None,
        opener,
        progress: &|_| {},
    }
}

#[tokio::test(start_paused = true)]
async fn the_baud_rate_parity_and_framing_are_found() {
    for (name, speaks) in [
        ("eastron-sdm120", (2400, Parity::None, 8)),
        ("npm-tariff", (38400, Parity::Odd, 8)),
        ("elcontrol-vip-energy", (1200, Parity::Even, 7)),
    ] {
        let found = scan(17, catalog::built_in(name).unwrap(), speaks)
            .await
            .unwrap();
        let [
            Finding {
                address: 17,
                line,
                meter: Some(meter),
                doubts,
            },
        ] = &found[..]
        else {
            panic!("{name}")
        };
        assert_eq!(
            (
                meter.best.profile.name.as_str(),
                (line.baud, line.parity, line.data_bits)
            ),
            (name, speaks)
        );
        assert_eq!(doubts, &[""; 0]);
    }
}

/// Only the meter at address 2 insists on two stop bits.
struct Strict([Line; 2]);

impl Opener for Strict {
    fn open<'a>(
        &'a self,
        line: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
        let (near, far) = tokio::io::duplex(1024);
        let meters = self.0[usize::from(line.stop_bits) - 1].clone();
        tokio::spawn(async move { meters.serve(far, false).await });
        Box::pin(async { Ok(Link::new(near)) })
    }
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_needs_two_stop_bits_is_found_alone_or_beside_others() {
    let line = |addresses: &[u8]| {
        let meter =
            |address: &u8| SimMeter::new(*address, Arc::new(catalog::built_in("npm").unwrap()));
        Line::new(addresses.iter().map(meter).collect(), Arc::new(SystemClock))
    };
    for (addresses, expected) in [(&[2][..], &[(2, 2)][..]), (&[1, 2], &[(1, 1), (2, 2)])] {
        let opener = Arc::new(Strict([line(&[1]), line(&[1, 2])]));
        let found = Scan {
            addresses,
            ..scan_through(opener)
        }
        .run()
        .await
        .unwrap();
        assert_eq!(
            Vec::from_iter(found.iter().map(|it| (it.address, it.line.stop_bits))),
            expected
        );
    }
}

#[tokio::test(start_paused = true)]
async fn every_byte_order_of_an_elcontrol_is_told() {
    for &order in ByteOrder::ALL {
        let profile = catalog::built_in("elcontrol-star3")
            .unwrap()
            .in_ieee_mode(order);
        let found = scan(1, profile, (9600, Parity::None, 8)).await.unwrap();
        let meter = found[0].meter.as_ref().unwrap();
        assert_eq!(
            (meter.best.profile.name.as_str(), meter.best.byte_order),
            ("elcontrol-star3", Some(order))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn garbage_is_told_from_silence() {
    for (speaks, advice) in [
        ((9600, Parity::None, 8), "garbled"),
        ((300, Parity::None, 8), "Check the meter's power"),
    ] {
        let failure = scan(99, catalog::built_in("npm").unwrap(), speaks)
            .await
            .err()
            .unwrap();
        assert!(failure.message.contains(advice), "{failure}");
    }
}
