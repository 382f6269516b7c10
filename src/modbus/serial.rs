//! A serial port.

use std::{io, path::Path};

use tokio_serial::{DataBits, SerialPortBuilderExt, StopBits};

use super::{LineSettings, Link, Parity};

pub fn open(path: &Path, line: &LineSettings) -> Result<Link, String> {
    let port = tokio_serial::new(path.to_string_lossy(), line.baud)
        .data_bits(if line.data_bits == 7 {
            DataBits::Seven
        } else {
            DataBits::Eight
        })
        .stop_bits(if line.stop_bits == 2 {
            StopBits::Two
        } else {
            StopBits::One
        })
        .parity(match line.parity {
            Parity::None => tokio_serial::Parity::None,
            Parity::Even => tokio_serial::Parity::Even,
            Parity::Odd => tokio_serial::Parity::Odd,
        });
    port.open_native_async().map(Link::new).map_err(|error| {
        let port = path.display();
        // The library reports a busy port and an absent one alike.
        match error.kind {
            _ if matches!(path.try_exists(), Ok(false)) => {
                format!("port {port} is missing; plug the adapter in, or find its name with `ls /dev/serial/by-id`")
            }
            tokio_serial::ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
                format!("opening port {port} is not permitted; add this user to the group `dialout` and log in again")
            }
            tokio_serial::ErrorKind::NoDevice => {
                format!("port {port} is busy; stop the program that has it open (`fuser -v {port}` names it)")
            }
            _ => format!("cannot use {port} as a serial port: {error}; check the name and the line settings"),
        }
    })
}
