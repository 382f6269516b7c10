//! Any bytes on the line give an intact frame or none, and a frame that was made is read back.
#![no_main]

use meterlog::modbus::frame::{self, Expected};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let &[address, function, count, ref heard @ ..] = bytes else {
        return;
    };
    let expected = Expected {
        address,
        function,
        data_bytes: matches!(function, 1..=4).then_some(count),
    };
    // A fuzzer seldom hits on a CRC by itself.
    for line in [heard.to_vec(), frame::rtu(heard)] {
        if let Some(found) = frame::find_rtu(&line, [expected].into_iter()) {
            assert_eq!(
                expected.reply(frame::rtu_body(&line[found.bytes]).unwrap()),
                Some(found.reply)
            );
        }
        frame::has_full_length(&line, expected);
    }

    let mut rest = heard.to_vec();
    while let Some(body) = frame::take_ascii(&mut rest) {
        expected.reply(&body.unwrap_or_default());
    }
    assert_eq!(
        frame::take_ascii(&mut frame::ascii(heard)),
        Some(Some(heard.to_vec()))
    );

    let mut rest = heard.to_vec();
    while let Ok(Some((_, body))) = frame::take_tcp(&mut rest) {
        expected.reply(&body);
    }
    if (2..=255).contains(&heard.len()) {
        assert_eq!(
            frame::take_tcp(&mut frame::tcp(7, heard)),
            Ok(Some((7, heard.to_vec())))
        );
    }
});
