//! A serial port, and switching its RS-485 transceiver between sending and listening.

use std::{
    fs::File,
    io::{self, Write},
    net::{IpAddr, SocketAddr},
    os::fd::{AsRawFd, BorrowedFd},
    path::Path,
    thread::sleep,
    time::Duration,
};

use rustix::termios::{QueueSelector, tcdrain, tcflush};
use tokio_serial::{DataBits, SerialPortBuilderExt, SerialStream, StopBits};

use super::{Direction, LineSettings, Parity};

/// The flags of the kernel's `struct serial_rs485`, whose first of eight words they are.
const RS485_ENABLED: u32 = 1;
const RS485_RTS_ON_SEND: u32 = 2;
/// Either that, or RTS after sending.
const RS485_POLARITY: u32 = 6;
const TRANSMITTER_IS_EMPTY: u32 = 1;
const POLL_PAUSE: Duration = Duration::from_micros(50);
const MOST_POLLS: u32 = 2000;

/// Room for the argument of any request here: an int, or the kernel's `struct serial_rs485`.
type Argument = [u32; 8];
type Control = dyn Fn(&File, libc::Ioctl, &mut Argument) -> io::Result<()> + Send + Sync;

/// The port's controls, beside the stream of its bytes.
pub struct Uart {
    file: File,
    direction: Direction,
    /// A pseudo-terminal has no pins, so tests stand in for the driver.
    control: Box<Control>,
}

pub fn open(path: &Path, line: &LineSettings) -> Result<(SerialStream, Uart), String> {
    let stream = open_stream(path, line)?;
    let port = path.display();
    // SAFETY: the stream is open for as long as it is borrowed here.
    let descriptor = unsafe { BorrowedFd::borrow_raw(stream.as_raw_fd()) }.try_clone_to_owned();
    let uart = Uart {
        file: File::from(descriptor.map_err(|error| format!("cannot use {port}: {error}"))?),
        direction: line.direction,
        control: Box::new(ioctl),
    };
    let (outcome, instead) = match line.direction {
        Direction::Auto => (Ok(()), ""),
        Direction::Kernel => (uart.enter_rs485_mode(), "rts"),
        Direction::Rts | Direction::RtsInverted => (uart.transmit(false), "kernel"),
    };
    outcome.map_err(|error| {
        format!(
            "port {port} cannot do direction = \"{}\": {error}; remove `direction` if the adapter \
             switches by itself, as most on USB do, or try \"{instead}\"",
            line.direction
        )
    })?;
    Ok((stream, uart))
}

impl Uart {
    pub fn needs_switching(&self) -> bool {
        matches!(self.direction, Direction::Rts | Direction::RtsInverted)
    }

    /// Blocks until the last bit is out.
    pub fn send_switched(&self, frame: &[u8], wire_time: Duration) -> io::Result<()> {
        self.transmit(true)?;
        let sent = (&self.file).write_all(frame).and_then(|()| {
            sleep(wire_time);
            self.await_last_bit()
        });
        // A transceiver that is left sending jams the bus.
        self.transmit(false).and(sent)
    }

    /// Closing a port waits up to 30 s for what it has yet to send.
    pub fn discard_output(&self) {
        let _ = tcflush(&self.file, QueueSelector::OFlush);
    }

    /// `tcdrain` wakes only at the kernel's next tick, by when a quick meter has begun its reply.
    fn await_last_bit(&self) -> io::Result<()> {
        for _ in 0..MOST_POLLS {
            let mut status = Argument::default();
            match (self.control)(&self.file, libc::TIOCSERGETLSR, &mut status) {
                Ok(()) if status[0] & TRANSMITTER_IS_EMPTY != 0 => return Ok(()),
                Ok(()) => sleep(POLL_PAUSE),
                Err(_) => return Ok(tcdrain(&self.file)?),
            }
        }
        Err(io::ErrorKind::TimedOut.into())
    }

    fn transmit(&self, is_on: bool) -> io::Result<()> {
        let is_set = is_on == (self.direction == Direction::Rts);
        let request = if is_set {
            libc::TIOCMBIS
        } else {
            libc::TIOCMBIC
        };
        (self.control)(&self.file, request, &mut [libc::TIOCM_RTS as u32; 8])
    }

    /// Where the device tree has turned the mode on already, its polarity and delays stay.
    fn enter_rs485_mode(&self) -> io::Result<()> {
        let mut mode = Argument::default();
        (self.control)(&self.file, libc::TIOCGRS485, &mut mode)?;
        if mode[0] & RS485_ENABLED == 0 {
            mode[0] |= RS485_ENABLED;
            if mode[0] & RS485_POLARITY == 0 {
                mode[0] |= RS485_RTS_ON_SEND;
            }
            // The driver writes back what it took.
            (self.control)(&self.file, libc::TIOCSRS485, &mut mode)?;
        }
        if mode[0] & RS485_ENABLED == 0 {
            return Err(io::Error::other("its driver has no RS-485 mode"));
        }
        Ok(())
    }
}

fn ioctl(file: &File, request: libc::Ioctl, argument: &mut Argument) -> io::Result<()> {
    // SAFETY: the file is open, and no request in this module reads or writes more than an `Argument`.
    match unsafe { libc::ioctl(file.as_raw_fd(), request, argument.as_mut_ptr()) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

fn open_stream(path: &Path, line: &LineSettings) -> Result<SerialStream, String> {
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
    port.open_native_async().map_err(|error| {
        let port = path.display();
        // The library reports a busy port and an absent one alike.
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        match error.kind {
            _ if name.parse::<SocketAddr>().is_ok() || name.parse::<IpAddr>().is_ok() => {
                format!("{name} is taken for a serial port; for a gateway, put tcp:// or rtu+tcp:// before it")
            }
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

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use super::*;

    #[test]
    fn rts_is_switched_before_the_first_byte_and_back_after_the_last_bit() {
        for (direction, sending, listening) in [
            (Direction::Rts, "set", "clear"),
            (Direction::RtsInverted, "clear", "set"),
        ] {
            let steps = Arc::new(Mutex::new(Vec::new()));
            let log = steps.clone();
            let control = move |file: &File, request, argument: &mut Argument| {
                let mut steps = log.lock().unwrap();
                let step = match request {
                    libc::TIOCMBIS => "set",
                    libc::TIOCMBIC => "clear",
                    _ => {
                        argument[0] = u32::from(steps.len() == 2);
                        "poll"
                    }
                };
                steps.push((step, file.metadata()?.len()));
                Ok(())
            };
            let uart = Uart {
                file: tempfile::tempfile().unwrap(),
                direction,
                control: Box::new(control),
            };
            uart.send_switched(&[0; 8], Duration::ZERO).unwrap();
            assert_eq!(
                *steps.lock().unwrap(),
                [(sending, 0), ("poll", 8), ("poll", 8), (listening, 8)]
            );
        }
    }

    #[test]
    fn the_kernels_mode_is_entered_with_the_device_trees_polarity_and_delays() {
        for (found, expected) in [(0, Some([3, 5])), (4, Some([5, 5])), (5, None)] {
            let written = Arc::new(Mutex::new(None));
            let log = written.clone();
            let control = move |_: &File, request, mode: &mut Argument| {
                match request {
                    libc::TIOCGRS485 => mode[..2].copy_from_slice(&[found, 5]),
                    _ => *log.lock().unwrap() = Some([mode[0], mode[1]]),
                }
                Ok(())
            };
            let uart = Uart {
                file: tempfile::tempfile().unwrap(),
                direction: Direction::Kernel,
                control: Box::new(control),
            };
            uart.enter_rs485_mode().unwrap();
            assert_eq!(*written.lock().unwrap(), expected);
        }
    }
}
