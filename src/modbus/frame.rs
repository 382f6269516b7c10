//! RTU, ASCII and TCP framing, as pure functions over bytes.
//!
//! USB adapters deliver in chunks, so silence ends no frame: replies are found by what they must look like.

use std::ops::Range;

use super::Request;

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
const EXCEPTION_BIT: u8 = 0x80;

/// All that a reply tells about its request. It names no register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expected {
    pub address: u8,
    pub function: u8,
    /// For a read, the byte count.
    pub data_bytes: Option<u8>,
}

impl Expected {
    pub fn of(address: u8, request: &Request) -> Self {
        let data_bytes = if let Request::Read(block) = request {
            u8::try_from(block.data_bytes()).ok()
        } else {
            None
        };
        Self {
            address,
            function: request.function(),
            data_bytes,
        }
    }

    /// Whether an exception to one could be taken for an exception to the other.
    pub fn is_of_the_kind_of(self, other: Self) -> bool {
        (self.address, self.function) == (other.address, other.function)
    }

    pub fn longest_frame(self) -> usize {
        self.data_bytes
            .map_or(if self.function == 17 { 256 } else { 9 }, |bytes| {
                5 + usize::from(bytes)
            })
    }

    /// The lengths that an RTU reply may have, if `bytes` start like one.
    fn frame_lengths(self, bytes: &[u8]) -> Range<usize> {
        let &[address, function, third, ..] = bytes else {
            return 0..0;
        };
        let exactly = |length: usize| length..length + 1;
        match function {
            _ if address != self.address || function & !EXCEPTION_BIT != self.function => 0..0,
            EXCEPTION_BIT.. | 7 => exactly(5),
            1..=4 if self.data_bytes != Some(third) => 0..0,
            1..=4 | 17 => exactly(5 + usize::from(third)),
            // The Conto puts a byte count before the address.
            16 => 8..10,
            _ => exactly(8),
        }
    }

    /// Reads a frame's body, without its check or header, as the reply to this.
    pub fn reply(self, body: &[u8]) -> Option<Reply> {
        let [address, function, data @ ..] = body else {
            return None;
        };
        match data {
            _ if *address != self.address || function & !EXCEPTION_BIT != self.function => None,
            [code] if function & EXCEPTION_BIT != 0 => Some(Reply::Exception(*code)),
            _ if function & EXCEPTION_BIT != 0 => None,
            [count, rest @ ..] if matches!(function, 1..=4 | 17) => {
                let fits = usize::from(*count) == rest.len()
                    && self.data_bytes.is_none_or(|bytes| bytes == *count);
                fits.then(|| Reply::Data(rest.to_vec()))
            }
            [] => None,
            _ => Some(Reply::Data(data.to_vec())),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// The data field, without a byte count.
    Data(Vec<u8>),
    Exception(u8),
}

pub fn rtu(body: &[u8]) -> Vec<u8> {
    [body, &CRC.checksum(body).to_le_bytes()].concat()
}

/// The body of a whole RTU frame whose CRC is right.
pub fn rtu_body(frame: &[u8]) -> Option<&[u8]> {
    let (body, crc) = frame.split_last_chunk::<2>()?;
    (CRC.checksum(body).to_le_bytes() == *crc).then_some(body)
}

#[derive(Debug, PartialEq, Eq)]
pub struct Found {
    pub to: Expected,
    pub reply: Reply,
    pub bytes: Range<usize>,
}

/// The first intact RTU reply to any of `expected`, wherever it starts.
pub fn find_rtu(heard: &[u8], expected: impl Iterator<Item = Expected> + Clone) -> Option<Found> {
    (0..heard.len()).find_map(|start| {
        expected.clone().find_map(|to| {
            to.frame_lengths(&heard[start..]).find_map(|length| {
                let reply = to.reply(rtu_body(heard.get(start..start + length)?)?)?;
                Some(Found {
                    to,
                    reply,
                    bytes: start..start + length,
                })
            })
        })
    })
}

/// Whether something that starts like the reply has arrived at full length. Where [`find_rtu`] finds nothing, it is damaged.
pub fn has_full_length(heard: &[u8], expected: Expected) -> bool {
    (0..heard.len()).any(|start| {
        expected
            .frame_lengths(&heard[start..])
            .last()
            .is_some_and(|length| start + length <= heard.len())
    })
}

pub fn ascii(body: &[u8]) -> Vec<u8> {
    let lrc = body.iter().fold(0u8, |sum, byte| sum.wrapping_sub(*byte));
    let digits: String = body
        .iter()
        .chain([&lrc])
        .map(|byte| format!("{byte:02X}"))
        .collect();
    format!(":{digits}\r\n").into_bytes()
}

/// Takes the first line from `heard`. The inner value is its body, or none if it is damaged.
pub fn take_ascii(heard: &mut Vec<u8>) -> Option<Option<Vec<u8>>> {
    // On an 8-bit line, the top bit is the first of the meter's two stop bits, or its parity.
    let end = heard.iter().position(|byte| byte & 0x7F == b'\n')?;
    let line: Vec<u8> = heard.drain(..=end).map(|byte| byte & 0x7F).collect();
    let body = || {
        let digits = line[line.iter().rposition(|byte| *byte == b':')? + 1..].trim_ascii_end();
        let nibble = |digit: &u8| char::from(*digit).to_digit(16).map(|value| value as u8);
        let mut bytes: Vec<u8> = digits
            .chunks(2)
            .map(|pair| Some(nibble(&pair[0])? << 4 | nibble(pair.get(1)?)?))
            .collect::<Option<_>>()?;
        let intact = bytes.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte)) == 0;
        bytes.pop().filter(|_| intact).map(|_| bytes)
    };
    Some(body())
}

pub fn tcp(transaction: u16, body: &[u8]) -> Vec<u8> {
    [
        &transaction.to_be_bytes()[..],
        &[0, 0],
        &(body.len() as u16).to_be_bytes(),
        body,
    ]
    .concat()
}

#[derive(Debug, PartialEq, Eq)]
pub struct NotModbusTcp;

/// Takes the first whole frame from `heard`: its transaction id and body.
pub fn take_tcp(heard: &mut Vec<u8>) -> Result<Option<(u16, Vec<u8>)>, NotModbusTcp> {
    let (transaction, length) = match heard[..] {
        [high, low, 0, 0, 0, length @ 2..=255, ..] => {
            (u16::from_be_bytes([high, low]), 6 + usize::from(length))
        }
        [_, _, _, _, _, _, ..] => return Err(NotModbusTcp),
        _ => return Ok(None),
    };
    Ok((heard.len() >= length).then(|| (transaction, heard.drain(..length).skip(6).collect())))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        modbus::{Block, Table},
        testing::{hex, seeded},
    };

    fn read(start: u16, count: u16) -> Request {
        Request::Read(Block {
            table: Table::Holding,
            start,
            count,
        })
    }

    fn write(at: u16, word: u16) -> Request {
        Request::WriteRegisters {
            at,
            words: vec![word],
        }
    }

    fn find(heard: &[u8], address: u8, request: &Request) -> Option<Reply> {
        find_rtu(heard, std::iter::once(Expected::of(address, request))).map(|found| found.reply)
    }

    #[test]
    fn requests_match_the_manuals() {
        for (address, request, frame) in [
            (1, read(0x101C, 4), "01 03 10 1C 00 04 81 0F"),
            (1, read(0x101E, 32), "01 03 10 1E 00 20 20 D4"),
            (255, read(0x3FC, 2), "FF 03 03 FC 00 02 11 A1"),
            (255, read(0x401, 1), "FF 03 04 01 00 01 C1 24"),
            (1, write(0xC8, 8), "01 10 00 C8 00 01 02 00 08 B7 DE"),
            (
                255,
                write(0x2700, 0x5AA5),
                "FF 10 27 00 00 01 02 5A A5 43 ED",
            ),
        ] {
            assert_eq!(rtu(&request.body(address)), hex(frame));
        }
        assert_eq!(ascii(&read(0xFE00, 0x41).body(1)), b":0103FE000041BD\r\n");
    }

    #[test]
    fn replies_in_the_manuals_are_found() {
        for (address, request, frame, data) in [
            (
                1,
                read(0x101C, 4),
                "01 03 08 00 00 64 8C 00 00 35 54 9A 83",
                "00 00 64 8C 00 00 35 54",
            ),
            (
                255,
                read(0x3FC, 2),
                "FF 03 04 00 00 00 0B A4 3B",
                "00 00 00 0B",
            ),
            (255, read(0x401, 1), "FF 03 02 00 00 91 90", "00 00"),
            (
                255,
                write(0x2700, 0x5AA5),
                "FF 10 27 00 00 01 1E A3",
                "27 00 00 01",
            ),
            (
                255,
                write(0x510, 0x10),
                "FF 10 05 10 00 00 D4 DE",
                "05 10 00 00",
            ),
        ] {
            assert_eq!(
                find(&hex(frame), address, &request),
                Some(Reply::Data(hex(data))),
                "{frame}"
            );
        }
    }

    #[test]
    fn a_contos_longer_write_reply_and_an_exception_are_found() {
        assert!(find(&rtu(&hex("01 10 02 00 C8 00 00")), 1, &write(0xC8, 8)).is_some());
        assert_eq!(
            find(&rtu(&hex("01 83 02")), 1, &read(0, 5)),
            Some(Reply::Exception(2))
        );
    }

    #[test]
    fn another_address_or_length_is_not_the_reply() {
        let frame = hex("01 03 08 00 00 64 8C 00 00 35 54 9A 83");
        assert_eq!(find(&frame, 2, &read(0x101C, 4)), None);
        assert_eq!(find(&frame, 1, &read(0x101C, 2)), None);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_reply_is_found_behind_noise_once_it_is_whole(words in prop::collection::vec(any::<u16>(), 1..60), noise in prop::collection::vec(any::<u8>(), 0..40)) {
            let data: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
            let heard = [noise, rtu(&[&[7, 3, data.len() as u8], &data[..]].concat())].concat();
            let request = read(0, words.len() as u16);
            for length in 0..heard.len() {
                prop_assert_eq!(find(&heard[..length], 7, &request), None);
            }
            prop_assert_eq!(find(&heard, 7, &request), Some(Reply::Data(data)));
        }

        #[test]
        fn no_flipped_bit_passes(data: [u8; 8], bit in 0..13 * 8usize) {
            let mut frame = rtu(&[&[7, 3, 8], &data[..]].concat());
            frame[bit / 8] ^= 1 << (bit % 8);
            prop_assert_eq!(find(&frame, 7, &read(0, 4)), None);
        }

        #[test]
        fn ascii_and_tcp_round_trip(body in prop::collection::vec(any::<u8>(), 2..250), transaction: u16) {
            prop_assert_eq!(take_ascii(&mut ascii(&body)), Some(Some(body.clone())));
            prop_assert_eq!(take_tcp(&mut tcp(transaction, &body)), Ok(Some((transaction, body))));
        }
    }
}
