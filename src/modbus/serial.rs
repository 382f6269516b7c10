//! A serial port, and switching its RS-485 transceiver between sending and listening.

use std::{
    fs::File,
    io::{self, Write},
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
const TRANSMITTER_IS_EMPTY: libc::c_int = 1;
const POLL_PAUSE: Duration = Duration::from_micros(50);
const MOST_POLLS: u32 = 2000;

/// The port's controls, beside the stream of its bytes.
pub struct Uart {
    file: File,
    direction: Direction,
}

pub fn open(path: &Path, line: &LineSettings) -> Result<(SerialStream, Uart), String> {
    let stream = open_stream(path, line)?;
    let port = path.display();
    // SAFETY: the stream is open for as long as it is borrowed here.
    let descriptor = unsafe { BorrowedFd::borrow_raw(stream.as_raw_fd()) }.try_clone_to_owned();
    let uart = Uart {
        file: File::from(descriptor.map_err(|error| format!("cannot use {port}: {error}"))?),
        direction: line.direction,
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
            let mut status: libc::c_int = 0;
            // SAFETY: this request writes one int.
            match unsafe { self.control(libc::TIOCSERGETLSR, &mut status) } {
                Ok(()) if status & TRANSMITTER_IS_EMPTY != 0 => return Ok(()),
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
        let mut pins: libc::c_int = libc::TIOCM_RTS;
        // SAFETY: both requests read one int.
        unsafe { self.control(request, &mut pins) }
    }

    /// Where the device tree has turned the mode on already, its polarity and delays stay.
    fn enter_rs485_mode(&self) -> io::Result<()> {
        let mut mode = [0u32; 8];
        // SAFETY: this request writes a `struct serial_rs485`, which is 32 bytes long.
        unsafe { self.control(libc::TIOCGRS485, &mut mode) }?;
        if mode[0] & RS485_ENABLED == 0 {
            mode[0] |= RS485_ENABLED;
            if mode[0] & RS485_POLARITY == 0 {
                mode[0] |= RS485_RTS_ON_SEND;
            }
            // SAFETY: this request reads that structure, and writes back what the driver took.
            unsafe { self.control(libc::TIOCSRS485, &mut mode) }?;
        }
        if mode[0] & RS485_ENABLED == 0 {
            return Err(io::Error::other("its driver has no RS-485 mode"));
        }
        Ok(())
    }

    /// # Safety
    ///
    /// The request must read or write no more than a `T`.
    unsafe fn control<T>(&self, request: libc::Ioctl, argument: &mut T) -> io::Result<()> {
        // SAFETY: the file is open, and the caller vouches for the argument's size.
        match unsafe { libc::ioctl(self.file.as_raw_fd(), request, std::ptr::from_mut(argument)) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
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
