//! Literal register words for the meters that are known from public drivers, and for Elcontrol's ASCII mode.

use std::collections::BTreeMap;

use crate::{
    meter::{Profile, Registers, catalog, plan},
    modbus::{Block, LineSettings, Table, frame},
};

/// A register, the words from there on, the channel that they hold and its value.
type Row<'a> = (u16, &'a [u16], &'a str, &'a str);

fn reads(profile: &Profile) -> Vec<Block> {
    let line = LineSettings::new("/dev/test".parse().unwrap());
    plan(
        profile.channels.iter().map(|channel| channel.field.block()),
        profile,
        &profile.target(1, &line),
        &line,
    )
}

fn values<'a>(profile: &'a Profile, registers: &Registers) -> BTreeMap<&'a str, String> {
    let text = |value: Option<_>| {
        value
            .as_ref()
            .map_or("absent".to_owned(), ToString::to_string)
    };
    let channels = profile.channels.iter();
    channels
        .map(|channel| {
            (
                channel.name.as_str(),
                text(channel.field.decode(registers, Default::default()).unwrap()),
            )
        })
        .collect()
}

/// The rows must cover every channel, and the reads must ask for no other register.
#[track_caller]
fn assert_meter(name: &str, table: Table, rows: &[Row<'_>]) {
    let image: BTreeMap<u16, u16> = rows
        .iter()
        .flat_map(|(at, words, ..)| (*at..).zip(words.to_vec()))
        .collect();
    let profile = catalog::built_in(name).unwrap();
    let mut registers = Registers::default();
    for block in reads(&profile) {
        assert_eq!(block.table, table);
        registers.insert(
            block,
            (block.start..block.start + block.count)
                .map(|at| image[&at])
                .collect(),
        );
    }
    let expected = rows
        .iter()
        .map(|(.., channel, value)| (*channel, (*value).to_owned()))
        .collect();
    assert_eq!(values(&profile, &registers), expected);
}

const EASTRON: &[Row<'_>] = &[
    (0x46, &[0x4247, 0xEB85], "frequency_hz", "49.98"),
    (0x48, &[0x4640, 0xE6AE], "active_import_kwh", "12345.67"),
    (0x4A, &[0x42B3, 0x0000], "active_export_kwh", "89.5"),
    (0x4C, &[0x44FA, 0x2800], "reactive_import_kvarh", "2001.25"),
    (0x4E, &[0x4046, 0x6666], "reactive_export_kvarh", "3.1"),
    (0x54, &[0x44BB, 0x8000], "demand_kw", "1.5"),
    (0x56, &[0x45E2, 0x9000], "demand_max_kw", "7.25"),
];

const GAVAZZI: &[Row<'_>] = &[
    (0x00, &[0x08FE, 0x0000], "voltage_l1_v", "230.2"),
    (0x02, &[0x090B, 0x0000], "voltage_l2_v", "231.5"),
    (0x04, &[0x08FA, 0x0000], "voltage_l3_v", "229.8"),
    (0x0C, &[0x1482, 0x0000], "current_l1_a", "5.25"),
    (0x0E, &[0x1964, 0x0000], "current_l2_a", "6.5"),
    (0x10, &[0x145E, 0x0001], "current_l3_a", "70.75"),
    (0x12, &[0x2EE0, 0x0000], "active_power_l1_kw", "1.2"),
    (0x14, &[0xC75C, 0xFFFF], "active_power_l2_kw", "-1.45"),
    (0x16, &[0xFFFF, 0x7FFF], "active_power_l3_kw", "absent"),
    (0x28, &[0x3668, 0x0002], "active_power_kw", "14.5"),
    (0x2A, &[0x49F0, 0x0002], "apparent_power_kva", "15"),
    (0x2C, &[0x6B90, 0xFFFF], "reactive_power_kvar", "-3.8"),
];

#[test]
fn eastron_sdm120() {
    let rows: &[Row<'_>] = &[
        (0x00, &[0x4366, 0x3333], "voltage_l1_v", "230.2"),
        (0x06, &[0x40A8, 0x0000], "current_l1_a", "5.25"),
        (0x0C, &[0xC48F, 0xC000], "active_power_kw", "-1.15"),
        (0x12, &[0x4497, 0x0000], "apparent_power_kva", "1.208"),
        (0x18, &[0x43B9, 0x0000], "reactive_power_kvar", "0.37"),
        (0x1E, &[0x3F73, 0x3333], "power_factor", "0.95"),
    ];
    assert_meter("eastron-sdm120", Table::Input, &[rows, EASTRON].concat());
}

#[test]
fn eastron_sdm630() {
    let rows: &[Row<'_>] = &[
        (0x00, &[0x4366, 0x3333], "voltage_l1_v", "230.2"),
        (0x02, &[0x4367, 0x8000], "voltage_l2_v", "231.5"),
        (0x04, &[0x4365, 0xCCCD], "voltage_l3_v", "229.8"),
        (0x06, &[0x40A8, 0x0000], "current_l1_a", "5.25"),
        (0x08, &[0x40D0, 0x0000], "current_l2_a", "6.5"),
        (0x0A, &[0x40F8, 0x0000], "current_l3_a", "7.75"),
        (0x0C, &[0x4496, 0x0000], "active_power_l1_kw", "1.2"),
        (0x0E, &[0xC4B5, 0x4000], "active_power_l2_kw", "-1.45"),
        (0x10, &[0x44D4, 0x8000], "active_power_l3_kw", "1.7"),
        (0x34, &[0x44B5, 0x4000], "active_power_kw", "1.45"),
        (0x38, &[0x458C, 0x5000], "apparent_power_kva", "4.49"),
        (0x3C, &[0xC3B9, 0x0000], "reactive_power_kvar", "-0.37"),
        (0x3E, &[0x3F73, 0x3333], "power_factor", "0.95"),
    ];
    assert_meter("eastron-sdm630", Table::Input, &[rows, EASTRON].concat());
}

#[test]
fn gavazzi_em340() {
    let rows: &[Row<'_>] = &[
        (0x31, &[0xFC4A], "power_factor", "-0.95"),
        (0x33, &[0x01F3], "frequency_hz", "49.9"),
        (0x34, &[0xD687, 0x0012], "active_import_kwh", "123456.7"),
        (0x36, &[0x0457, 0x0000], "reactive_import_kvarh", "111.1"),
        (0x50, &[0x00DE, 0x0000], "reactive_export_kvarh", "22.2"),
        (0x38, &[0x7ED0, 0x0001], "demand_kw", "9.8"),
        (0x3A, &[0x3C20, 0x0003], "demand_max_kw", "21.2"),
        (0x4E, &[0x037F, 0x0000], "active_export_kwh", "89.5"),
    ];
    assert_meter("gavazzi-em340", Table::Holding, &[rows, GAVAZZI].concat());
}

#[test]
fn gavazzi_em24() {
    let rows: &[Row<'_>] = &[
        (0x35, &[0xFC4A], "power_factor", "-0.95"),
        (0x37, &[0x01F3], "frequency_hz", "49.9"),
        (0x3E, &[0xD687, 0x0012], "active_import_kwh", "123456.7"),
        (0x40, &[0x0457, 0x0000], "reactive_import_kvarh", "111.1"),
        (0x5E, &[0x1234, 0x7FFF], "reactive_export_kvarh", "absent"),
        (0x42, &[0x10E1, 0x0000], "active_partial_kwh", "432.1"),
        (0x5C, &[0x037F, 0x0000], "active_export_kwh", "89.5"),
    ];
    assert_meter("gavazzi-em24", Table::Holding, &[rows, GAVAZZI].concat());
}

#[test]
fn schneider_iem3000() {
    let rows: &[Row<'_>] = &[
        (2999, &[0x40A8, 0x0000], "current_l1_a", "5.25"),
        (3001, &[0x40D0, 0x0000], "current_l2_a", "6.5"),
        (3003, &[0x40F8, 0x0000], "current_l3_a", "7.75"),
        (3027, &[0x4366, 0x3333], "voltage_l1_v", "230.2"),
        (3029, &[0x4367, 0x8000], "voltage_l2_v", "231.5"),
        (3031, &[0xFFC0, 0x0000], "voltage_l3_v", "absent"),
        (3053, &[0x3F99, 0x999A], "active_power_l1_kw", "1.2"),
        (3055, &[0xBFB9, 0x999A], "active_power_l2_kw", "-1.45"),
        (3057, &[0x3FD9, 0x999A], "active_power_l3_kw", "1.7"),
        (3059, &[0x3FB9, 0x999A], "active_power_kw", "1.45"),
        (3067, &[0xBEBD, 0x70A4], "reactive_power_kvar", "-0.37"),
        (3075, &[0x408F, 0xAE14], "apparent_power_kva", "4.49"),
        (3083, &[0x3F8C, 0xCCCD], "power_factor", "0.9"),
        (3109, &[0x4247, 0xEB85], "frequency_hz", "49.98"),
        (
            3203,
            &[0x0000, 0x0001, 0x3161, 0xBF15],
            "active_import_kwh",
            "5123456.789",
        ),
        (
            3207,
            &[0x0000, 0x0000, 0x0001, 0x5D9C],
            "active_export_kwh",
            "89.5",
        ),
        (
            3219,
            &[0x0000, 0x0000, 0x001E, 0x8962],
            "reactive_import_kvarh",
            "2001.25",
        ),
        (
            3223,
            &[0x0000, 0x0000, 0x0000, 0x0C1C],
            "reactive_export_kvarh",
            "3.1",
        ),
    ];
    assert_meter("schneider-iem3000", Table::Holding, rows);
}

#[test]
fn abb_b2x() {
    let rows: &[Row<'_>] = &[
        (
            0x5000,
            &[0x0000, 0x0001, 0x3161, 0xBF15],
            "active_import_kwh",
            "51234567.89",
        ),
        (
            0x5004,
            &[0x0000, 0x0000, 0x0000, 0x22F6],
            "active_export_kwh",
            "89.5",
        ),
        (
            0x500C,
            &[0x0000, 0x0000, 0x0003, 0x0DBD],
            "reactive_import_kvarh",
            "2001.25",
        ),
        (
            0x5010,
            &[0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF],
            "reactive_export_kvarh",
            "absent",
        ),
        (0x5B00, &[0x0000, 0x08FE], "voltage_l1_v", "230.2"),
        (0x5B02, &[0x0000, 0x090B], "voltage_l2_v", "231.5"),
        (0x5B04, &[0x0000, 0x08FA], "voltage_l3_v", "229.8"),
        (0x5B0C, &[0x0000, 0x020D], "current_l1_a", "5.25"),
        (0x5B0E, &[0x0000, 0x028A], "current_l2_a", "6.5"),
        (0x5B10, &[0x0000, 0x0307], "current_l3_a", "7.75"),
        (0x5B14, &[0x0002, 0x3668], "active_power_kw", "1.45"),
        (0x5B16, &[0x0001, 0xD4C0], "active_power_l1_kw", "1.2"),
        (0x5B18, &[0xFFFD, 0xC998], "active_power_l2_kw", "-1.45"),
        (0x5B1A, &[0x7FFF, 0xFFFF], "active_power_l3_kw", "absent"),
        (0x5B2C, &[0x1386], "frequency_hz", "49.98"),
        (0x5B3A, &[0xFC4A], "power_factor", "-0.95"),
    ];
    assert_meter("abb-b2x", Table::Holding, rows);
}

#[test]
fn elcontrol_ascii_example() {
    let mut line = b":0103820D310040001204004301FE0101019980FE3802003802003802004301FE4301FE4301FE370300370300370\
        3009980FE9980FE9980FE8084FF2484FF4784FF4103004003004003000000000000000000000201013581000005F\
        F41010000FE61020000FE5102005702002504FF10030154010146000000FE47000000FE000000000000BF\r\n"
        .to_vec();
    let profile = catalog::built_in("elcontrol-vip-energy").unwrap();
    let body = frame::take_ascii(&mut line).unwrap().unwrap();
    let everything = Block {
        table: Table::Holding,
        start: 0xFE00,
        count: 0x41,
    };
    let mut registers = Registers::default();
    assert_eq!(reads(&profile), [everything]);
    registers.insert(everything, everything.words(&body[3..]));
    assert_eq!(profile.identity[0].verify(&registers), Ok(()));
    let values = values(&profile, &registers);
    for (channel, value) in [
        ("voltage_v", "412"),
        ("current_a", "1.43"),
        ("active_power_kw", "1.01"),
        ("power_factor", "-0.99"),
        ("frequency_hz", "50"),
        ("active_import_kwh", "1.41"),
        ("reactive_import_kvarh", "2.61"),
        ("voltage_l3_v", "238"),
        ("current_l2_a", "1.43"),
        ("active_power_l1_kw", "0.337"),
        ("power_factor_l3", "-0.99"),
        ("reactive_power_l1_kvar", "-0.048"),
        ("reactive_power_l2_kvar", "-0.0424"),
        ("reactive_power_l3_kvar", "-0.0447"),
        ("apparent_power_l1_kva", "0.341"),
        ("apparent_power_kva", "1.02"),
        ("reactive_power_kvar", "-0.135"),
        ("demand_kvar", "0.251"),
        ("demand_kva", "0.257"),
        ("demand_kw", "0.0425"),
        ("demand_max_kva", "3.1"),
        ("demand_max_kw", "1.54"),
    ] {
        assert_eq!(values[channel], value, "{channel}");
    }
}

#[test]
fn a_volume_is_a_counter_that_energy_and_io_jobs_both_read() {
    let text =
        "extends = \"npm\"\n[channels]\nwater_m3 = { at = 0x1070, type = \"u32\", scale = 0.001 }";
    let profile = super::catalog::from_text("own", text).unwrap();
    for (group, count) in [
        ("energy", Some("0.001")),
        ("io", Some("0.001")),
        ("live", None),
    ] {
        let columns = profile.columns(
            [group.parse().unwrap()].into_iter().collect(),
            Default::default(),
        );
        let water = columns.iter().find(|column| column.channel == "water_m3");
        assert_eq!(
            water
                .map(|column| column.count.unwrap().to_string())
                .as_deref(),
            count,
            "{group}"
        );
    }
}
