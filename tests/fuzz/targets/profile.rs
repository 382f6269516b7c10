//! A profile that loads plans reads for all its channels, and decodes whatever they return.
#![no_main]

use meterlog::{
    meter::{Registers, Scaling, catalog, plan},
    modbus::{Endpoint, LineSettings},
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(text) = meterlog_fuzz::confined_toml(bytes) else {
        return;
    };
    let Ok(profile) = catalog::from_text("fuzz", &text) else {
        return;
    };
    let line = LineSettings::new(Endpoint::Serial("tty".into()));
    let wanted = || {
        profile
            .channels
            .iter()
            .map(|channel| channel.field.block())
            .chain(profile.scaling_blocks())
    };
    let reads = plan(wanted(), &profile, &profile.target(1, &line), &line);
    assert!(wanted().all(|block| reads.iter().any(|read| read.contains(block))));

    let noise: Vec<u16> = bytes
        .iter()
        .rev()
        .map(|byte| u16::from(*byte).wrapping_mul(40503))
        .collect();
    for words in [
        &[0][..],
        &[1],
        &[0x7FFF],
        &[0x8000, 0],
        &[0x9999],
        &[0xFFFF],
        &noise,
    ] {
        let mut registers = Registers::default();
        let mut words = words.iter().copied().cycle();
        reads.iter().for_each(|read| {
            registers.insert(*read, words.by_ref().take(read.count.into()).collect())
        });
        let factors = Scaling::decode(&profile, &registers, None).factors();
        let columns = profile.columns(profile.groups(), factors);
        if let Ok(cells) = profile.decode(profile.groups(), &registers, factors) {
            assert_eq!(cells.len(), columns.len());
        }
    }
});
