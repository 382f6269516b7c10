//! Meters as they are in the field: restarting, reprogrammed, older than their profile, or no meters at all.

mod recognition;
mod sunspec_devices;

use std::{
    collections::BTreeMap,
    ops::Range,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard},
};

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;
use crate::{
    modbus::{Block, BusError, Framing, LineSettings, Link, Master, Opener, Table, frame},
    model::{Cause, Group, Groups, Named, Reading, Time},
    sim::SimMeter,
};

const NOW: f64 = 1_790_000_000.0;
const ALL: &[Group] = &[Group::Energy, Group::Demand, Group::Live];

#[derive(Clone, Copy)]
enum Mood {
    Word(u16),
    Refuses,
    /// With exception 4.
    Fails,
    Silent,
}

struct Wire {
    meter: SimMeter,
    /// Without this, the meter answers; with it, only these holding registers exist.
    words: Option<BTreeMap<u16, u16>>,
    /// For the requests with these numbers.
    spell: Option<(Range<usize>, Mood)>,
    /// For reads that touch a register.
    holes: Vec<(Table, u16, Mood)>,
    knows_one_request: bool,
    requests: Vec<Block>,
}

impl Wire {
    fn answer(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let [start, count] = [2, 4].map(|at| u16::from_be_bytes([request[at], request[at + 1]]));
        let table = Table::ALL[usize::from(request[1]) - 1];
        let read = Block {
            table,
            start,
            count,
        };
        let spell = self
            .spell
            .clone()
            .filter(|(during, _)| during.contains(&self.requests.len()));
        let hole = self.holes.iter().find(|(table, start, _)| {
            read.contains(Block {
                table: *table,
                start: *start,
                count: 1,
            })
        });
        self.requests.push(read);
        let words = match (spell.map(|it| it.1).or(hole.map(|it| it.2)), &self.words) {
            (Some(Mood::Silent), _) => return None,
            (Some(Mood::Fails), _) => return Some(vec![1, request[1] | 0x80, 4]),
            (Some(Mood::Refuses), _) => None,
            (Some(Mood::Word(word)), _) => Some(vec![word; count.into()]),
            (None, _) if self.knows_one_request && !self.meter.profile.spans.contains(&read) => {
                None
            }
            (None, Some(words)) => (start..start + count)
                .map(|at| words.get(&at).copied())
                .collect(),
            (None, None) => return self.meter.answer(request, NOW),
        };
        Some(match words {
            None => vec![1, request[1] | 0x80, 2],
            Some(words) => [1, request[1], 2 * count as u8]
                .into_iter()
                .chain(words.into_iter().flat_map(u16::to_be_bytes))
                .collect(),
        })
    }
}

struct Port(Arc<Mutex<Wire>>);

impl Opener for Port {
    fn open<'a>(
        &'a self,
        _: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
        let (near, mut far) = tokio::io::duplex(1024);
        let wire = self.0.clone();
        tokio::spawn(async move {
            let mut request = [0; 8];
            while far.read_exact(&mut request).await.is_ok() {
                let reply = wire.lock().unwrap().answer(&request[..6]);
                far.write_all(&reply.map_or(Vec::new(), |body| frame::rtu(&body)))
                    .await
                    .unwrap();
            }
        });
        Box::pin(async { Ok(Link::new(near)) })
    }
}

struct Site {
    wire: Arc<Mutex<Wire>>,
    master: Master,
    device: Device,
}

fn load(profile: &str) -> Profile {
    catalog::built_in(profile)
        .or_else(|_| catalog::from_text("mine", profile))
        .unwrap()
}

impl Site {
    fn new(profile: &str) -> Self {
        Self::serving(profile, load(profile))
    }

    fn serving(served: &str, configured: Profile) -> Self {
        let wire = Arc::new(Mutex::new(Wire {
            meter: SimMeter::new(1, Arc::new(load(served))),
            words: None,
            spell: None,
            holes: Vec::new(),
            knows_one_request: false,
            requests: Vec::new(),
        }));
        let line = LineSettings::new("/dev/test".parse().unwrap());
        let target = configured.target(1, &line);
        Self {
            master: Master::new(line, Arc::new(Port(wire.clone()))),
            device: Device::new("main".to_owned(), Arc::new(configured), target),
            wire,
        }
    }

    fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock().unwrap()
    }

    fn set(&self, table: Table, at: u16, words: &[u16]) {
        let words = (at..).map(|at| (table, at)).zip(words.iter().copied());
        self.wire().meter.written.extend(words);
    }

    /// Unlike `read_out`, a failure makes it forget nothing that the logger would not.
    async fn read(&mut self, groups: &[Group]) -> Result<Reading, MeterError> {
        let groups = Groups::from_iter(groups.iter().copied());
        self.wire().requests.clear();
        let mut readout = Readout::new(groups);
        let wait = self.device.target.timeout;
        for retries in (0..3).rev() {
            match self
                .device
                .advance(&mut self.master, &mut readout, wait)
                .await
            {
                Err(error) if retries > 0 && error.is_worth_retrying() => {}
                Err(error) => return Err(error),
                Ok(()) => break,
            }
        }
        self.device.reading(&readout, "job", groups, Time(0), 0)
    }

    async fn values(&mut self, groups: &[Group]) -> BTreeMap<String, String> {
        values(&self.read(groups).await.unwrap())
    }
}

fn values(reading: &Reading) -> BTreeMap<String, String> {
    reading
        .values()
        .map(|(name, value)| (name.to_owned(), value.to_string()))
        .collect()
}

fn rtu_profiles() -> impl Iterator<Item = &'static str> {
    catalog::names().filter(|name| *name != "elcontrol-vip-energy")
}

#[tokio::test(start_paused = true)]
async fn the_simulator_serves_every_profile_whole_and_true() {
    for name in rtu_profiles() {
        let mut site = Site::new(name);
        let reading = site.read(ALL).await.unwrap();
        let load = site.wire().meter.load.clone();
        for (channel, step) in [
            ("active_import_kwh", 1.0),
            ("active_power_kw", 0.1),
            ("voltage_l1_v", 1.0),
        ] {
            if site.device.profile.channel(channel).is_some() {
                let error = reading.value(channel).unwrap().to_f64() - load.value(channel, NOW);
                assert!(error.abs() <= step, "{channel} of {name} is {error} off");
            }
        }
        let has_serial = site.device.profile.serial.is_some();
        assert_eq!(reading.shape.basis.serial.is_some(), has_serial, "{name}");
        assert_eq!(
            site.device
                .profile
                .channels_in(Groups::from_iter(ALL.iter().copied()))
                .count()
                - reading.values().count(),
            usize::from(name == "sunspec"),
            "{name}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn only_zeros_or_only_ones_fit_no_profile_and_none_is_advised() {
    for (word, words) in [(0, "only zeros"), (0xFFFF, "only ones")] {
        for name in rtu_profiles() {
            for is_checked in [true, false] {
                let profile = if is_checked {
                    load(name)
                } else {
                    load(name).unchecked()
                };
                let mut site = Site::serving(name, profile);
                // The survey is the same whatever the profile, so once is enough.
                if name != "npm" {
                    site.read(ALL).await.unwrap();
                }
                site.wire().spell = Some((0..usize::MAX, Mood::Word(word)));
                for _ in 0..2 {
                    let error = site.read(&[Group::Live]).await.unwrap_err().to_string();
                    assert!(
                        error.contains(words) && !error.contains("another model"),
                        "{name}: {error}"
                    );
                }
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_pulse_counter_that_has_yet_to_count_is_read() {
    let mut site = Site::new("[modbus]\n[channels]\nwater_m3 = { at = 0, type = 'u32' }");
    assert_eq!(site.values(ALL).await["water_m3"], "0");
}

#[tokio::test(start_paused = true)]
async fn a_meter_without_supply_is_read_by_a_job_that_gets_only_zeros() {
    let mut site = Site::new("eastron-sdm120");
    site.set(Table::Input, 0, &[0; 0x48]);
    for _ in 0..2 {
        assert_eq!(site.values(&[Group::Live]).await["voltage_l1_v"], "0");
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_that_begins_or_ends_at_any_request_leaves_no_false_or_missing_value() {
    for name in [
        "npm",
        "ime-nemo-96hd",
        "elcontrol-star3",
        "eastron-sdm630",
        "sunspec",
    ] {
        let mut site = Site::new(name);
        if name == "eastron-sdm630" {
            site.set(Table::Holding, 0x1E, &[0x3F80, 0]);
        }
        let truth = site.values(ALL).await;
        site.values(ALL).await;
        let requests = site.wire().requests.len();
        for mood in [Mood::Word(0), Mood::Word(0xFFFF), Mood::Refuses] {
            for during in (0..=requests).flat_map(|edge| [0..edge, edge..usize::MAX]) {
                site.wire().spell = Some((during.clone(), mood));
                if let Ok(reading) = site.read(ALL).await {
                    assert_eq!(values(&reading), truth, "{name}, {during:?}");
                }
                site.wire().spell = None;
                assert_eq!(site.values(ALL).await, truth, "{name}, after {during:?}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_ratio_of_zero_or_all_ones_is_a_gap_even_where_the_values_include_it() {
    for (name, at, words) in [
        ("npm", 0x11A2, &[0, 0][..]),
        ("npm", 0x11A2, &[0xFFFF, 0xFFFF]),
        ("elcontrol-dmm3", 0, &[0]),
        ("ime-nemo-96hd-wh", 0x1200, &[0xFFFF]),
        ("acrel-adl400", 0x8D, &[0]),
    ] {
        let mut site = Site::new(name);
        site.set(Table::Holding, at, words);
        for group in [Group::Energy, Group::Live] {
            let error = site.read(&[group]).await.unwrap_err();
            assert!(
                error.to_string().contains("which is no ratio"),
                "{name}: {error}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_ratio_from_the_keypad_holds_from_the_next_live_reading() {
    for name in ["ime-nemo-96hd", "chint-dtsu666"] {
        let mut site = Site::new(name);
        for ratio in [40, 6000] {
            site.wire().meter.ct_ratio = ratio;
            let reading = site.read(&[Group::Live]).await.unwrap();
            let error =
                reading.value("active_power_kw").unwrap().to_f64() - site.wire().meter.load.kw(NOW);
            assert!(error.abs() < 0.01, "{name} is {error} kW off at {ratio}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_ratio_fails_only_the_jobs_that_need_it() {
    for (name, at, is_live_read) in [
        ("npm", 0x11A0, true),
        ("npm", 0x11A2, true),
        ("ime-conto-d4pt-mid", 0x1201, false),
    ] {
        let mut site = Site::new(name);
        site.wire().holes = vec![(Table::Holding, at, Mood::Refuses)];
        assert_eq!(
            site.read(&[Group::Energy]).await.unwrap_err().cause(),
            Cause::Exception
        );
        assert_eq!(
            site.read(&[Group::Live]).await.is_ok(),
            is_live_read,
            "{name}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn any_refused_register_costs_only_the_values_that_use_it_until_it_is_back() {
    for name in [
        "ime-conto-d4pt",
        "npm",
        "elcontrol-star3",
        "elcontrol-ed39din",
        "eastron-sdm630",
        "abb-a4x",
    ] {
        let mut site = Site::new(name);
        let truth = site.values(ALL).await;
        site.values(ALL).await;
        let usual_requests = site.wire().requests.len();
        let profile = load(name);
        for channel in truth.keys() {
            let field = &profile.channel(channel).unwrap().field;
            let hole = Block {
                table: field.table,
                start: field.at,
                count: 1,
            };
            site.wire().holes = vec![(hole.table, hole.start, Mood::Refuses)];
            site.device.forget_identity();
            if channel == "active_import_kwh" {
                assert_eq!(site.read(ALL).await.unwrap_err().cause(), Cause::Exception);
                assert!(site.read(&[Group::Live]).await.is_ok());
                continue;
            }
            let mut rest = truth.clone();
            rest.retain(|name, _| !profile.channel(name).unwrap().field.block().contains(hole));
            for _ in 0..2 {
                assert_eq!(site.values(ALL).await, rest, "{name} without {channel}");
            }
            assert!(
                site.wire().requests.len() <= usual_requests + 9,
                "{name} without {channel}"
            );
            site.wire().holes.clear();
            assert_eq!(site.values(ALL).await, truth, "{name} with {channel} again");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_sdm630_follows_its_unit_register_and_does_without_one() {
    let mut site = Site::new("eastron-sdm630");
    site.set(Table::Input, 0x48, &[0x4145, 0x851F]);
    let kwh =
        async |site: &mut Site| site.values(&[Group::Energy]).await["active_import_kwh"].clone();
    assert_eq!(kwh(&mut site).await, "12.345");
    site.set(Table::Holding, 0x1E, &[0x3F80, 0]);
    assert_eq!(kwh(&mut site).await, "12345");
    let without = |mood| vec![(Table::Holding, 0x1E, mood), (Table::Holding, 0xFC00, mood)];
    site.wire().holes = without(Mood::Refuses);
    assert_eq!(kwh(&mut site).await, "12345");
    site.device.forget_identity();
    assert_eq!(kwh(&mut site).await, "12345");
    site.wire().holes.clear();
    site.set(Table::Holding, 0x1E, &[0x4000, 0]);
    assert!(site.read(&[Group::Energy]).await.is_err());
    assert!(site.read(&[Group::Live]).await.is_ok());

    for mood in [Mood::Refuses, Mood::Silent, Mood::Fails] {
        let mut site = Site::new("eastron-sdm630");
        site.set(Table::Input, 0x48, &[0x4145, 0x851F]);
        site.wire().holes = without(mood);
        let groups = Groups::from_iter([Group::Energy]);
        site.device
            .read_out(&mut site.master, groups, 0)
            .await
            .unwrap();
        assert_eq!(kwh(&mut site).await, "12.345");
        site.wire().holes.clear();
        site.set(Table::Holding, 0x1E, &[0x3F80, 0]);
        tokio::time::sleep(std::time::Duration::from_secs(15)).await;
        assert_eq!(kwh(&mut site).await, "12345");
    }
}

#[tokio::test(start_paused = true)]
async fn a_profile_that_scaled_an_sdm630s_mwh_itself_is_not_scaled_twice() {
    let mine = load("extends = 'eastron-sdm630'\n[channels]\nactive_import_kwh = { scale = 1000 }");
    let mut site = Site::serving("eastron-sdm630", mine);
    site.set(Table::Input, 0x48, &[0x4145, 0x851F]);
    site.set(Table::Holding, 0x1E, &[0x3F80, 0]);
    assert_eq!(site.values(ALL).await["active_import_kwh"], "12345");
}

#[tokio::test(start_paused = true)]
async fn gavazzi_codes_with_other_registers_are_refused_unless_vouched_for() {
    for (code, fits) in [
        (332, true),
        (345, true),
        (330, false),
        (338, false),
        (340, false),
        (1648, false),
    ] {
        let profile = load("gavazzi-em340");
        for (profile, fits) in [(profile.clone(), fits), (profile.unchecked(), true)] {
            let mut site = Site::serving("gavazzi-em340", profile);
            site.set(Table::Holding, 0x0B, &[code]);
            assert_eq!(site.read(ALL).await.is_ok(), fits, "{code}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn another_model_with_0_where_the_frequency_should_be_is_refused() {
    let mut site = Site::new("eastron-sdm630");
    // An EM340's voltages, which as floats are nearly 0.
    site.set(Table::Input, 0, &[0x08FE, 0, 0x090B, 0]);
    site.set(Table::Input, 0x46, &[0, 0]);
    let error = site.read(ALL).await.unwrap_err().to_string();
    assert!(error.contains("voltage_l1_v makes no sense"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_short_dropout_or_blank_spell_at_any_request_gives_no_false_value() {
    for name in ["eastron-sdm630", "dzg-dvh4013"] {
        let in_mwh = || {
            let site = Site::new(name);
            site.set(Table::Holding, 0x1E, &[0x3F80, 0]);
            site
        };
        let truth = in_mwh().values(ALL).await;
        for mood in [Mood::Silent, Mood::Word(0xFFFF)] {
            for during in (0..24).flat_map(|from| [2, 3, 4].map(|length| from..from + length)) {
                let mut site = in_mwh();
                // Spares each case the survey of a meter that has never worked.
                site.values(ALL).await;
                site.device.forget_identity();
                site.wire().spell = Some((during.clone(), mood));
                if let Ok(reading) = site.read(ALL).await {
                    let wrong = values(&reading)
                        .into_iter()
                        .find(|(name, value)| truth[name] != *value);
                    assert_eq!(wrong, None, "{name}, {during:?}");
                }
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn another_model_that_takes_a_meters_place_without_a_silence_is_refused() {
    // The first refuses registers of the Nemo; the second has those of the EM340, and only a rest gives it away.
    for (before, after, rest) in [
        ("ime-nemo-96hd", "ime-conto-d4pt-mid", 0),
        ("gavazzi-em340", "gavazzi-em540", 900),
    ] {
        let mut site = Site::new(before);
        site.values(&[Group::Energy]).await;
        site.wire().meter = SimMeter::new(1, Arc::new(load(after)));
        tokio::time::sleep(std::time::Duration::from_secs(rest)).await;
        let error = site.read(&[Group::Energy]).await.unwrap_err().to_string();
        assert!(
            error.contains(&format!("set profile = \"{after}\"")),
            "{error}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_knows_one_request_is_read_again_after_refusing_it_once() {
    let mut site = Site::new("elcontrol-vip-energy");
    site.device.target.framing = Framing::Rtu;
    let truth = site.values(ALL).await;
    site.wire().knows_one_request = true;
    site.wire().spell = Some((0..1, Mood::Refuses));
    assert_eq!(site.values(ALL).await, truth);
    site.wire().spell = None;
    assert_eq!(site.values(ALL).await, truth);
}

#[tokio::test(start_paused = true)]
async fn a_reading_for_a_command_has_the_serial_number_of_this_moment() {
    let mut site = Site::new("eastron-sdm630");
    for serial in [0x1001, 0x1002] {
        site.wire().meter.serial = serial;
        let found = site.read(&[]).await.unwrap().shape.basis.serial.clone();
        assert_eq!(found, Some((u32::from(serial) << 16).to_string()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_fails_a_check_and_ignores_the_rest_is_a_misfit_and_not_silent() {
    let mut site = Site::new("ime-nemo-96hd");
    site.set(Table::Holding, 0x300, &[0]);
    site.wire().spell = Some((1..usize::MAX, Mood::Silent));
    assert_eq!(site.read(ALL).await.unwrap_err().cause(), Cause::BadValue);
}
