//! The ways of writing a value that the meters beyond the five manuals need.

use super::*;

#[test]
fn each_way_of_writing_a_number_gives_its_exact_value() {
    let cases: &[(&str, &[u16], &str)] = &[
        (
            "type = 'f64', scale = 0.001",
            &[0x41D2, 0x6580, 0xB486, 0x6666],
            "1234567.8901",
        ),
        ("type = 'f64'", &[0x7FF8, 0, 0, 0], "absent"),
        // 1234567890.1 and 0.1 + 0.2, whose exact sum has 27 digits.
        (
            "type = 'f64', plus = 4",
            &[
                0x41D2, 0x6580, 0xB486, 0x6666, 0x3FD3, 0x3333, 0x3333, 0x3334,
            ],
            "1234567890.4",
        ),
        ("type = 'f64'", &[0x0010, 0, 0, 1], "0"),
        ("type = 'i16', exponent = 1", &[5, 0x7FFF], "absent"),
        ("type = 'e8u24'", &[0xFD01, 0xE240], "123.456"),
        ("type = 'e8i24'", &[0xFCFE, 0x1DC0], "-12.3456"),
        ("type = 'e8u24'", &[0x02FE, 0x1DC0], "1665376000"),
        ("type = 'i16', exponent = 1", &[0xFF9C, 0xFFFE], "-1"),
        ("type = 'i16', exponent = 1", &[5, 0x8000], "absent"),
        (
            "type = 'u32', minus = 2, scale = 0.1",
            &[0, 0, 0, 125],
            "-12.5",
        ),
        (
            "type = 'i32', absent_markers = ['high-word']",
            &[0x7FFF, 0x1234],
            "absent",
        ),
        (
            "type = 'i32', absent_markers = ['high-word']",
            &[0x7FFE, 0xFFFF],
            "2147418111",
        ),
        (
            "type = 'i32', absent_markers = true",
            &[0x7FFF, 0x1234],
            "2147422772",
        ),
        ("absent_markers = [0xFFFF]", &[0xFFFF], "absent"),
        (
            "type = 'i16', absent_markers = ['smallest']",
            &[0x8000],
            "absent",
        ),
        (
            "type = 'u16', absent_markers = ['smallest']",
            &[0x8000],
            "32768",
        ),
        (
            "type = 'u32', plus = 2, absent_markers = ['zero']",
            &[0, 0, 0, 0],
            "absent",
        ),
        (
            "type = 'u32', plus = 2, absent_markers = ['zero']",
            &[0, 0, 0, 7],
            "7",
        ),
        (
            "type = 'f32', absent_markers = [0x80008000]",
            &[0x8000, 0x8000],
            "absent",
        ),
        (
            "type = 'i64', absent_markers = [0xFFC00000]",
            &[0xFFC0, 0, 0xFFC0, 0],
            "absent",
        ),
        (
            "type = 'i64', absent_markers = [0xFFC00000]",
            &[0, 0, 0xFFC0, 0],
            "4290772992",
        ),
        ("type = 'f32', form = 'folded'", &[0xBF8C, 0xCCCD], "-0.9"),
        ("type = 'f32', form = 'folded'", &[0x3F66, 0x6666], "0.9"),
        ("type = 'f32', form = 'folded'", &[0x4040, 0], "absent"),
        ("scale = 0.1, form = 'fraction-or-percent'", &[925], "0.925"),
        (
            "scale = 0.001, form = 'fraction-or-percent'",
            &[925],
            "0.925",
        ),
    ];
    for (keys, words, value) in cases {
        let text = format!("[modbus]\n[channels]\nx = {{ at = 0, {keys} }}");
        let mut profile = catalog::from_text("mine", &text).unwrap();
        profile.name = text;
        assert_values(&profile, &[(0, words)], &[("x", value)]);
    }
}

#[test]
fn values_before_the_ratios_are_multiplied_by_their_own() {
    assert_values(
        &profile("acrel-adl400"),
        &[
            (0x0A, &[0, 1234]),
            (0x61, &[577, 0, 0, 450]),
            (0x77, &[4998]),
            (0x8D, &[100, 40]),
        ],
        &[
            ("active_import_kwh", "49360"),
            ("voltage_l1_v", "5770"),
            ("current_l1_a", "180"),
            ("frequency_hz", "49.98"),
        ],
    );
}

#[test]
fn a_power_factor_is_negative_when_capacitive_whichever_way_the_power_flows() {
    for (factor, kvar, expected) in [
        (0xFC4A, [0x0064, 0], "0.95"),
        (0x03B6, [0xFF9C, 0xFFFF], "-0.95"),
    ] {
        let words: &[(u16, &[u16])] = &[(0x2C, &kvar), (0x31, &[factor])];
        assert_values(
            &profile("gavazzi-em340"),
            words,
            &[("power_factor", expected)],
        );
    }
}

#[test]
fn every_built_in_profile_has_an_import_counter_and_says_what_it_rests_on() {
    let profiles = catalog::all().unwrap();
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config/profiles"));
    assert_eq!(profiles.len(), folder.unwrap().count());
    for profile in profiles {
        let is_whole = profile.channel("active_import_kwh").is_some()
            && profile.rests_on.is_some()
            && !profile.sources.is_empty();
        assert!(
            is_whole && profile.rules_out(Blank::Zeros),
            "{}",
            profile.name
        );
    }
}

#[test]
fn a_model_without_a_vt_register_is_multiplied_by_its_ct_alone() {
    let text =
        "[modbus]\n[ratios]\nct = { at = 1 }\n[channels]\nx_kw = { at = 0, times = 'ct*vt' }";
    assert_values(
        &catalog::from_text("mine", text).unwrap(),
        &[(0, &[3, 40])],
        &[("x_kw", "120")],
    );
}

#[test]
fn the_name_on_a_meter_leads_to_its_profile() {
    for (typed, hint) in [
        ("PAC3220", "`siemens-pac3200`?"),
        ("sdm 72", "eastron-sdm72, eastron-sdm72-v2 ("),
    ] {
        let error = catalog::built_in(typed).unwrap_err().message;
        assert!(error.contains(hint), "{error}");
    }
}

#[test]
fn a_users_serial_number_and_model_code_inherit_nothing_from_those_that_came_later() {
    let text = "extends = 'gavazzi-em340'\nserial = { at = 0x5000, hexadecimal = true }";
    assert_eq!(
        catalog::from_text("mine", text)
            .unwrap()
            .serial
            .unwrap()
            .block
            .count,
        2
    );
    let text = "extends = 'eastron-sdm630'\n[identity]\nmodel_code = { at = 7, is = [1] }";
    let check = catalog::from_text("mine", text)
        .unwrap()
        .identity
        .pop()
        .unwrap();
    assert_eq!(
        (check.is_optional, check.field.table),
        (false, Table::Input)
    );
}
