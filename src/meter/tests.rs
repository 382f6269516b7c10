//! Register words and values are literals from the manuals, so that they check the profiles too.

mod library;

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;
use crate::{
    modbus::{Block, LineSettings, Table},
    model::{Basis, Group, Groups, Named},
    testing::{exact, seeded},
};

fn everything() -> Groups {
    Group::ALL.iter().copied().collect()
}

fn reads(profile: &Profile, groups: Groups) -> Vec<Block> {
    let line = LineSettings::new("/dev/test".parse().unwrap());
    let wanted = profile
        .channels_in(groups)
        .flat_map(|channel| channel.field.blocks())
        .chain(profile.scaling_blocks());
    plan(wanted, profile, &profile.target(1, &line), &line)
}

/// Decodes a meter whose registers are 0 except for `words`.
fn decode(profile: &Profile, words: &[(u16, &[u16])]) -> Result<BTreeMap<String, String>, String> {
    let image: BTreeMap<u16, u16> = words
        .iter()
        .flat_map(|(at, words)| (*at..).zip(words.iter().copied()))
        .collect();
    let main_table = profile.channels[0].field.table;
    let mut registers = Registers::default();
    for block in reads(profile, everything()) {
        let word = |at| {
            image
                .get(&at)
                .copied()
                .filter(|_| block.table == main_table)
                .unwrap_or(0)
        };
        registers.insert(
            block,
            (block.start..block.start + block.count).map(word).collect(),
        );
    }
    let factors = Scaling::decode(profile, &registers, None).factors();
    let cells = profile.decode(everything(), &registers, factors)?;
    Ok(profile
        .channels_in(everything())
        .zip(cells)
        .filter_map(|(channel, cell)| Some((channel.name.clone(), cell.trusted()?.to_string())))
        .collect())
}

fn assert_values(profile: &Profile, words: &[(u16, &[u16])], expected: &[(&str, &str)]) {
    let values = decode(profile, words).unwrap();
    for (channel, value) in expected {
        assert_eq!(
            values.get(*channel).map_or("absent", String::as_str),
            *value,
            "{channel} of {}",
            profile.name
        );
    }
}

fn profile(name: &str) -> Profile {
    catalog::built_in(name).unwrap()
}

/// The three IME models keep their ratios in two places.
fn ime(
    name: &str,
    kta: u16,
    ktv_tenths: u16,
    words: &[(u16, &[u16])],
) -> Result<BTreeMap<String, String>, String> {
    let ct = [kta];
    let vt = [ktv_tenths];
    decode(
        &profile(name),
        &[
            &[
                (0x100, &ct[..]),
                (0x102, &vt[..]),
                (0x1200, &ct[..]),
                (0x1201, &vt[..]),
            ],
            words,
        ]
        .concat(),
    )
}

#[test]
fn ime_energy_unit_changes_exactly_at_each_ratio_boundary() {
    for name in ["ime-conto-d4pt", "ime-conto-d4pt-mid", "ime-nemo-96hd"] {
        for (kta, ktv_tenths, kvarh) in [
            (1, 10, "136.52"),
            (3, 33, "136.52"),
            (4, 25, "1365.2"),
            (37, 27, "1365.2"),
            (100, 10, "13652"),
            (909, 11, "13652"),
            (40, 250, "136520"),
            (271, 369, "136520"),
            (50, 2000, "1365200"),
            (693, 1443, "1365200"),
            (500, 2000, "13652000"),
        ] {
            let values = ime(name, kta, ktv_tenths, &[(0x101E, &[0x0000, 0x3554])]).unwrap();
            assert_eq!(
                values["reactive_import_kvarh"], kvarh,
                "{name} at {kta} x {ktv_tenths}/10"
            );
        }
    }
}

#[test]
fn ime_power_unit_changes_at_6000_but_on_the_nemo_at_5000() {
    for (name, first_whole) in [
        ("ime-conto-d4pt", 6000),
        ("ime-conto-d4pt-mid", 6000),
        ("ime-nemo-96hd", 5000),
    ] {
        let power = |kta| {
            ime(
                name,
                kta,
                10,
                &[(0x1014, &[0x0001, 0xE240]), (0x101A, &[1])],
            )
            .unwrap()["active_power_kw"]
                .clone()
        };
        assert_eq!(
            [power(first_whole - 1), power(first_whole)],
            ["-1.23456", "-123.456"],
            "{name}"
        );
    }
}

#[test]
fn without_a_documented_ratio_there_is_no_value() {
    for (name, kta, ktv_tenths) in [
        ("ime-nemo-96hd", 0, 10),
        ("ime-conto-d4pt", 1, 9),
        ("ime-conto-d4pt-mid", 5000, 2000),
    ] {
        assert!(
            ime(name, kta, ktv_tenths, &[])
                .unwrap_err()
                .contains("no unit"),
            "{name}"
        );
    }
}

#[test]
fn the_three_ime_models_differ_at_0x1020() {
    let words: &[(u16, &[u16])] = &[
        (0x101C, &[0, 0x648C, 0, 0x3554, 0, 700]),
        (0x1024, &[82, 2]),
    ];
    let [conto, mid, nemo] = ["ime-conto-d4pt", "ime-conto-d4pt-mid", "ime-nemo-96hd"]
        .map(|name| ime(name, 20, 10, words).unwrap());
    assert_eq!(
        [&conto["active_import_kwh"], &conto["power_factor"]],
        ["2574", "-0.82"]
    );
    assert!(!conto.contains_key("active_export_kwh") && !conto.contains_key("current_n_a"));
    assert_eq!(
        [&mid["active_import_kwh"], &mid["active_secondary_kwh"]],
        ["70", "257.4"]
    );
    assert_eq!(
        [&nemo["active_import_kwh"], &nemo["active_export_kwh"]],
        ["2574", "70"]
    );
}

#[test]
fn nemo_wh_counters_need_no_ratio() {
    let values = ime(
        "ime-nemo-96hd-wh",
        500,
        2000,
        &[(0x1500, &[0x000F, 0x423F, 0, 12])],
    )
    .unwrap();
    assert_eq!(values["active_import_kwh"], "12999.999");
    assert!(ime("ime-nemo-96hd-wh", 1, 10, &[(0x1500, &[0x000F, 0x4240])]).is_err());
}

#[test]
fn only_the_plain_nemo_warns_in_the_top_band() {
    let basis = Basis {
        ct_ratio: Some(exact("500")),
        vt_ratio: Some(exact("200")),
        ..Basis::default()
    };
    assert!(
        profile("ime-nemo-96hd")
            .warning(&basis)
            .unwrap()
            .contains("ime-nemo-96hd-wh")
    );
    assert_eq!(profile("ime-nemo-96hd-wh").warning(&basis), None);
}

#[test]
fn elcontrol_examples_from_the_manual() {
    let words: &[(u16, &[u16])] = &[
        (0, &[0x0221, 0, 0x0708, 0xFFFF, 0x0154, 2]),
        (10, &[0x8082, 0xFFFE]),
        (20, &[0x0174, 0x8206, 0x1500]),
    ];
    let expected = [
        ("voltage_v", "221"),
        ("current_a", "70.8"),
        ("active_power_kw", "15.4"),
        ("power_factor", "-0.82"),
        ("active_import_kwh", "1748206.15"),
    ];
    for name in
        catalog::names().filter(|name| name.starts_with("elcontrol") && !name.contains("vip"))
    {
        assert_values(&profile(name), words, &expected);
    }
}

#[test]
fn elcontrol_models_differ() {
    let words: &[(u16, &[u16])] = &[
        (48, &[0x0111, 1]),
        (60, &[0x0222, 1]),
        (90, &[0, 0x12, 0x5000]),
        (108, &[0, 0x44, 0]),
    ];
    assert_values(
        &profile("elcontrol-legacy"),
        words,
        &[
            ("reactive_power_l1_kvar", "2.22"),
            ("current_n_a", "absent"),
        ],
    );
    assert_values(
        &profile("elcontrol-dmm3"),
        words,
        &[
            ("reactive_power_l1_kvar", "1.11"),
            ("active_export_kwh", "absent"),
        ],
    );
    assert_values(
        &profile("elcontrol-star3"),
        words,
        &[("active_export_kwh", "12.5")],
    );
    assert_values(
        &profile("elcontrol-ed39din"),
        words,
        &[("active_t4_kwh", "44")],
    );
    assert_values(
        &profile("elcontrol-legacy-ed39din"),
        words,
        &[("active_t4_kwh", "44"), ("reactive_power_l1_kvar", "2.22")],
    );
}

#[test]
fn elcontrol_ieee_in_every_byte_order() {
    for (order, words) in [
        (ByteOrder::Abcd, [0x4380, 0xB333]),
        (ByteOrder::Cdab, [0xB333, 0x4380]),
        (ByteOrder::Badc, [0x8043, 0x33B3]),
        (ByteOrder::Dcba, [0x33B3, 0x8043]),
    ] {
        let expected = [
            ("active_import_kwh", "257.4"),
            ("reactive_import_kvarh", "257.4"),
            ("active_power_kw", "0.2574"),
        ];
        assert_values(
            &profile("elcontrol-star3").in_ieee_mode(order),
            &[(4, &words), (20, &words), (24, &words)],
            &expected,
        );
    }
}

#[test]
fn bad_bcd_is_refused_and_nan_is_left_out() {
    let star = profile("elcontrol-star3");
    assert!(
        decode(&star, &[(20, &[0x017A])])
            .unwrap_err()
            .contains("active_import_kwh")
    );
    assert!(decode(&star, &[(0, &[0x0221, 0x4000])]).is_err());
    for words in [[0x7FC0, 0], [0xFFFF, 0xFFFF], [0x7F80, 0], [0xFF80, 0]] {
        let expected = [("voltage_v", "absent"), ("current_a", "0")];
        assert_values(
            &star.in_ieee_mode(ByteOrder::Abcd),
            &[(0, &words)],
            &expected,
        );
    }
}

#[test]
fn npm_with_tariffs_adds_its_bands() {
    let words: &[(u16, &[u16])] = &[
        (0x103E, &[0, 2574, 0, 10, 0, 26, 0, 5, 0, 50_010]),
        (0x1016, &[0xFFFF, 0xFCCC]),
    ];
    assert_values(
        &profile("npm"),
        words,
        &[
            ("active_import_kwh", "257.4"),
            ("power_factor", "-0.82"),
            ("frequency_hz", "50.01"),
        ],
    );
    assert_values(
        &profile("npm-tariff"),
        words,
        &[
            ("active_import_kwh", "260"),
            ("active_t1_kwh", "257.4"),
            ("reactive_import_kvarh", "1.5"),
        ],
    );
}

#[test]
fn quality_harmonics_and_io() {
    let ratios: (u16, &[u16]) = (0x1200, &[1, 10, 0, 0, 0x10, 2]);
    let nemo = [
        ratios,
        (0x104A, &[3, 0, 0, 12]),
        (0x1064, &[3, 0xA980]),
        (0x106E, &[2, 0b0110]),
        (0x3FC, &[0, 0x0B]),
        (0x403, &[1]),
    ];
    let expected = [
        ("thd_voltage_l1_percent", "3"),
        ("thd_current_l1_percent", "12"),
        ("max_voltage_l1_v", "240"),
        ("phase_sequence_ok", "0"),
        ("operating_time_s", "7200"),
        ("alarm_0", "0"),
        ("alarm_1", "1"),
        ("pulses_4", "absent"),
    ];
    assert_values(&profile("ime-nemo-96hd"), &nemo, &expected);
    assert_values(
        &profile("ime-nemo-96hd").given(&["slot3_io".into()]),
        &nemo,
        &[
            ("pulses_4", "11"),
            ("input_4", "1"),
            ("temperature_2_celsius", "absent"),
        ],
    );
    assert_values(
        &profile("ime-nemo-96hd").given(&["slot3_temperature".into()]),
        &nemo,
        &[("temperature_2_celsius", "-0.11"), ("pulses_4", "absent")],
    );
    let harmo: &[(u16, &[u16])] = &[
        (206, &[0x0125, 0xFFFF]),
        (356, &[0x0150, 0xFFFE]),
        (522, &[0x0300, 0xFFFD]),
        (680, &[0x8082, 0xFFFE]),
    ];
    let expected = [
        ("thd_current_l1_percent", "12.5"),
        ("harmonic_25_voltage_l1_v", "1.5"),
        ("harmonic_25_current_l3_a", "0.3"),
        ("harmonic_25_cos_phi_l1", "-0.82"),
    ];
    assert_values(&profile("elcontrol-star3-harmo"), harmo, &expected);
    assert_values(
        &profile("elcontrol-ed39din"),
        &[(114, &[0, 0x77, 0])],
        &[("pulses_2", "77")],
    );
    assert_values(
        &profile("npm"),
        &[(0x101E, &[0, 930]), (0x1066, &[0, 45_500])],
        &[("cos_phi", "0.93"), ("max_active_power_kw", "45.5")],
    );
}

#[test]
fn a_setting_changes_one_word_of_its_block_whose_first_word_is_the_manuals_last() {
    let nemo = profile("ime-nemo-96hd");
    let write = |name: &str, text: &str, length: usize| {
        let setting = nemo
            .controls
            .settings
            .iter()
            .find(|setting| setting.name == name)
            .unwrap();
        setting
            .parse(text)
            .map(|value| setting.request(value, &vec![9; length], false).unwrap())
    };
    let block = |at, length, index, word| {
        Ok(crate::modbus::Request::WriteRegisters {
            at,
            words: (0..length)
                .map(|n| if n == index { word } else { 9 })
                .collect(),
        })
    };
    assert_eq!(write("demand_period", "15", 16), block(0x2000, 16, 10, 3));
    assert_eq!(
        write("slot2_pulse1_weight", "1k", 24),
        block(0x2200, 24, 22, 2)
    );
    assert_eq!(
        write("slot3_alarm2_hysteresis", "15", 24),
        block(0x2300, 24, 6, 11)
    );
    assert_eq!(write("vt_ratio", "5", 1), block(0x102, 1, 0, 50));
    for (name, text) in [
        ("ct_ratio", "10000"),
        ("ct_ratio", "0"),
        ("vt_ratio", "1.25"),
        ("demand_period", "7"),
        ("slot1_module", "none"),
    ] {
        assert!(write(name, text, 1).is_err(), "{name} = {text}");
    }
}

#[test]
fn a_mid_meter_is_read_whole_in_three_requests() {
    let groups = [Group::Energy, Group::Demand, Group::Live]
        .into_iter()
        .collect();
    let reads: Vec<(u16, u16)> = reads(&profile("ime-conto-d4pt-mid"), groups)
        .iter()
        .map(|read| (read.start, read.count))
        .collect();
    assert_eq!(reads, [(0x1000, 34), (0x1024, 26), (0x1200, 2)]);
}

#[test]
fn every_plan_covers_its_channels_within_the_limits() {
    for profile in catalog::all().unwrap() {
        for bits in 1..64usize {
            let groups: Groups = Group::ALL
                .iter()
                .enumerate()
                .filter(|(n, _)| bits >> n & 1 == 1)
                .map(|(_, group)| *group)
                .collect();
            let reads = reads(&profile, groups);
            let alone: Vec<Block> = profile
                .channels
                .iter()
                .map(|channel| channel.field.block())
                .chain(profile.scaling_blocks())
                .collect();
            assert!(profile.channels_in(groups).all(|channel| {
                reads
                    .iter()
                    .any(|read| read.contains(channel.field.block()))
            }));
            for read in reads {
                assert!(
                    read.count <= profile.max_registers,
                    "{}: {read}",
                    profile.name
                );
                assert!(
                    alone.contains(&read) || profile.spans.iter().any(|span| span.contains(read)),
                    "{}: {read}",
                    profile.name
                );
            }
        }
    }
}

#[test]
fn a_users_profile_is_checked_line_by_line() {
    for (text, expected) in [
        (
            "extends = \"npm\"\n[channels]\nfrequency_hz = { adress = 1 }",
            "mine:3: unknown key `adress`",
        ),
        ("extends = \"npm-tarif\"", "did you mean `npm-tariff`?"),
        (
            "extends = \"npm\"\n[channels]\nx_kw = { at = 1, scale = \"power\" }",
            "no [scales] entry",
        ),
        (
            "extends = \"npm\"\n[channels]\nx_kw = { at = 1, sign = 900 }",
            "do not fit one read",
        ),
        (
            "extends = \"npm\"\n[channels]\n\"X kW\" = { at = 1 }",
            "lower-case",
        ),
        ("[modbus]\nfunction = 3", "[channels]"),
        (
            "[modbus]\n[channels]\nx_kw = { at = 1, times = \"ct\" }",
            "in a profile with [ratios]",
        ),
        (
            "[modbus]\n[channels]\nx_kwh = { at = 1, scale = \"unit\" }",
            "add [unit]",
        ),
        ("[modbus]\nabsent_markers = [\"big\"]", "a marker is"),
        (
            "[modbus]\n[identity]\nx = { at = 0xFFFF, registers = 2, begins = [\"A\"] }",
            "from 1 to 1",
        ),
        (
            "[modbus]\n[channels]\nx_kw = { at = 1, reactive_sign = true }",
            "begins with power_factor",
        ),
    ] {
        let error = catalog::from_text("mine", text).unwrap_err().message;
        assert!(error.contains(expected), "{error}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_words_give_a_value_or_an_error(words: [u16; 4], kind in prop::sample::select(Kind::ALL), order in prop::sample::select(ByteOrder::ALL)) {
        let text = format!("[modbus]\n[channels]\nx_v = {{ at = 0, type = \"{kind}\", byte_order = \"{order}\", scale = 0.001 }}");
        let mut registers = Registers::default();
        registers.insert(Block { table: Table::Holding, start: 0, count: 4 }, words.to_vec());
        match catalog::from_text("mine", &text).unwrap().channels[0].field.decode(&registers, Factors::default()) {
            Ok(value) => prop_assert!(value.is_some() || matches!(kind, Kind::F32 | Kind::F64)),
            Err(why) => prop_assert!(why.contains("no valid"), "{}", why),
        }
    }

    #[test]
    fn a_bcd_counter_keeps_every_digit(count in 0..1_000_000_000_000u64) {
        let digits = u64::from_str_radix(&count.to_string(), 16).unwrap();
        let values = decode(&profile("elcontrol-dmm3"), &[(20, &[(digits >> 32) as u16, (digits >> 16) as u16, digits as u16])]).unwrap();
        prop_assert_eq!(exact(&values["active_import_kwh"]), exact(&format!("{count}e-4")));
    }
}
