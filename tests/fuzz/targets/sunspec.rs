//! Any chain of models ends the walk, and a meter that is found in it decodes whatever it sends.
#![no_main]

use std::sync::LazyLock;

use meterlog::meter::{
    Profile, Registers, Scaling, catalog,
    sunspec::{MARKER, Step, next_step},
};

static PROFILE: LazyLock<Profile> = LazyLock::new(|| catalog::built_in("sunspec").unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let sent = bytes
        .chunks_exact(2)
        .map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
    let mut words = MARKER.into_iter().chain(sent).chain(std::iter::repeat(0));
    let mut registers = Registers::default();
    let layout = loop {
        match next_step(&registers, bytes.len()) {
            Step::Read(block) => {
                assert!(block.end() <= 0x10000);
                registers.insert(block, words.by_ref().take(block.count.into()).collect());
            }
            Step::Found(layout) => break layout,
            Step::NotSunSpec | Step::NoMeter => return,
        }
    };
    let Ok(placed) = layout.apply(&PROFILE) else {
        return;
    };
    let values = placed.channels.iter().map(|channel| channel.field.block());
    for block in values.chain(placed.scaling_blocks()) {
        assert!(block.end() <= 0x10000);
        registers.insert(block, words.by_ref().take(block.count.into()).collect());
    }
    let factors = Scaling::decode(&placed, &registers, None).factors();
    let _ = placed.decode(placed.groups(), &registers, factors);
});
