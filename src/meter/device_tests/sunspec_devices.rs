//! SunSpec devices with chains of their own.

use super::*;

/// A device with these models after the marker, each an id and its registers.
fn sunspec_device(base: u16, models: &[(u16, &[u16])]) -> Site {
    let site = Site::new("sunspec");
    let chain = models
        .iter()
        .flat_map(|(id, body)| [&[*id, body.len() as u16], *body].concat());
    let words = sunspec::MARKER.into_iter().chain(chain).chain([0xFFFF, 0]);
    site.wire().words = Some((base..).zip(words).collect());
    site
}

fn model(length: usize, filler: u16, points: &[(usize, &[u16])]) -> Vec<u16> {
    let mut body = vec![filler; length];
    for (at, words) in points {
        body[*at..at + words.len()].copy_from_slice(words);
    }
    body
}

#[tokio::test(start_paused = true)]
async fn a_sunspec_meter_is_found_behind_an_inverter_at_any_base_and_in_either_form() {
    let inverter = model(66, 0, &[(48, &[0x494E, 0x5600])]);
    let common = model(65, 0, &[(48, &[0x4D31, 0x3700])]);
    let short = model(
        81,
        0x8000,
        &[
            (16, &[0xFB2E]),
            (20, &[1]),
            (36, &[0, 0]),
            (44, &[0x0001, 0xE240]),
            (52, &[2]),
        ],
    );
    let floats = model(
        124,
        0x7FC0,
        &[
            (26, &[0xC640, 0xD000]),
            (58, &[0, 0]),
            (66, &[0x4B3C, 0x6100]),
        ],
    );
    for base in sunspec::BASES {
        for meter in [(204, &short[..]), (213, &floats)] {
            let mut site = sunspec_device(
                base,
                &[(1, &inverter), (103, &[7; 50]), (1, &common), meter],
            );
            let reading = site.read(ALL).await.unwrap();
            let expected = [
                ("active_export_kwh", "0"),
                ("active_import_kwh", "12345.6"),
                ("active_power_kw", "-12.34"),
            ];
            assert_eq!(
                values(&reading),
                expected
                    .map(|(name, value)| (name.to_owned(), value.to_owned()))
                    .into()
            );
            assert_eq!(reading.shape.basis.serial.as_deref(), Some("M17"));
        }
    }
    let error = sunspec_device(40000, &[(1, &inverter), (103, &[7; 50])])
        .read(ALL)
        .await
        .unwrap_err();
    assert!(
        error.to_string().contains("without a meter model"),
        "{error}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_sunspec_meter_is_followed_when_its_factor_or_its_place_changes() {
    let meter = |wh, factor| model(105, 0, &[(44, &[0, wh]), (52, &[factor])]);
    let mut site = sunspec_device(40000, &[(203, &meter(12340, 0)), (64001, &[3; 40])]);
    assert_eq!(site.values(ALL).await["active_import_kwh"], "12.34");
    for (before, wh, factor, kwh) in [
        (&[][..], 1235, 1, "12.35"),
        (&[(64001, &[3; 8][..])], 1236, 1, "12.36"),
    ] {
        let changed = sunspec_device(40000, &[before, &[(203, &meter(wh, factor))]].concat());
        site.wire().words = changed.wire().words.take();
        assert_eq!(site.values(ALL).await["active_import_kwh"], kwh);
    }
}

#[tokio::test(start_paused = true)]
async fn a_sunspec_device_that_is_silent_at_the_other_bases_is_found() {
    let meter = model(
        105,
        0x8000,
        &[
            (36, &[0xFFFF; 2]),
            (44, &[0, 1234]),
            (52, &[0]),
            (102, &[0]),
        ],
    );
    for base in sunspec::BASES {
        let mut site = sunspec_device(base, &[(203, &meter)]);
        let others = sunspec::BASES.into_iter().filter(|other| *other != base);
        site.wire().holes = others
            .map(|other| (Table::Holding, other, Mood::Silent))
            .collect();
        let values = site.values(&[Group::Energy]).await;
        assert_eq!(
            (
                values["active_import_kwh"].as_str(),
                values.get("active_export_kwh")
            ),
            ("1.234", None)
        );
    }
}
