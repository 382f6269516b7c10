//! Wiring faults that show in one reading. Each has innocent causes too, so they are only hints.

pub const PHASE_SEQUENCE: &str = "phase_sequence_ok";

/// Below this many kW or kVA, rounding and standby loads say nothing about the wiring.
const LEAST_LOAD: f64 = 0.1;
const LEAST_VOLTS: f64 = 40.0;
/// The values of one reading come from several requests, between which the load moves.
const TOLERANCE: f64 = 1.25;

struct Phase {
    name: String,
    volts: Option<f64>,
    amps: Option<f64>,
    kw: Option<f64>,
    kva: Option<f64>,
    factor: Option<f64>,
}

/// `value` gives a channel of the reading, if it has that.
pub fn wiring(value: impl Fn(&str) -> Option<f64>) -> Vec<String> {
    let is_single_phase = ["voltage_l2_v", "current_l2_a", "active_power_l1_kw"]
        .iter()
        .all(|name| value(name).is_none());
    let phase = |number: u8| {
        let tag = if is_single_phase && number == 1 {
            String::new()
        } else {
            format!("_l{number}")
        };
        Phase {
            name: format!("L{number}"),
            volts: value(&format!("voltage_l{number}_v")),
            amps: value(&format!("current_l{number}_a")),
            kw: value(&format!("active_power{tag}_kw")),
            kva: value(&format!("apparent_power{tag}_kva")),
            factor: value(&format!("power_factor{tag}")),
        }
    };
    let phases = [1, 2, 3].map(phase);
    let sequence = (value(PHASE_SEQUENCE) == Some(0.0)).then(|| {
        "the phase sequence is wrong; check the order of the voltage wires and of their CTs"
            .to_owned()
    });
    // With a phase missing there is no sequence to speak of.
    [
        missing_phase(&phases).or(sequence),
        reversed_ct(&phases),
        disagreeing_power(&phases),
        idle_counters(&value),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn idle_counters(value: impl Fn(&str) -> Option<f64>) -> Option<String> {
    let counted = value("active_import_kwh")? + value("active_export_kwh").unwrap_or(0.0);
    (counted == 0.0 && value("active_power_kw")?.abs() >= LEAST_LOAD).then(|| {
        "power flows, but the counters are 0; unless the display shows that too, the profile is that of a related model".to_owned()
    })
}

fn names(phases: &[Phase], holds: impl Fn(&Phase) -> bool) -> Option<String> {
    let names: Vec<&str> = phases
        .iter()
        .filter(|phase| holds(phase))
        .map(|phase| phase.name.as_str())
        .collect();
    (!names.is_empty()).then(|| names.join(" and "))
}

fn missing_phase(phases: &[Phase]) -> Option<String> {
    let highest = phases
        .iter()
        .filter_map(|phase| phase.volts)
        .fold(0.0, f64::max);
    let low = names(phases, |phase| {
        phase
            .volts
            .is_some_and(|volts| volts < LEAST_VOLTS.max(highest / 2.0))
    })?;
    Some(format!(
        "little or no voltage on {low}; unless that is by design, check the fuses and the voltage wires"
    ))
}

fn reversed_ct(phases: &[Phase]) -> Option<String> {
    let exporting = names(phases, |phase| phase.kw.is_some_and(|kw| kw <= -LEAST_LOAD))?;
    Some(format!(
        "power flows backwards on {exporting}; unless something generates there, the CT is reversed"
    ))
}

fn disagreeing_power(phases: &[Phase]) -> Option<String> {
    let exceeds = |a: f64, b: f64| a > b * TOLERANCE + LEAST_LOAD;
    let differ = |a: f64, b: f64| exceeds(a, b) || exceeds(b, a);
    let odd = names(phases, |phase| {
        // A three-wire meter shows power on a phase that has no voltage to neutral.
        let Some((volts, amps)) = phase
            .volts
            .filter(|volts| *volts >= LEAST_VOLTS)
            .zip(phase.amps)
        else {
            return false;
        };
        let product = volts * amps.abs() / 1000.0;
        let kw = phase.kw.map(f64::abs);
        kw.is_some_and(|kw| exceeds(kw, product))
            || phase.kva.is_some_and(|kva| differ(kva.abs(), product))
            || kw
                .zip(phase.factor)
                .is_some_and(|(kw, factor)| differ(kw, product * factor.abs()))
    })?;
    Some(format!(
        "the power on {odd} disagrees with voltage x current; check the profile, and the meter's ratios and wiring mode"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEALTHY: [(&str, f64); 12] = [
        ("voltage_l1_v", 230.0),
        ("voltage_l2_v", 231.0),
        ("voltage_l3_v", 229.0),
        ("current_l1_a", 10.0),
        ("current_l2_a", 20.0),
        ("current_l3_a", 0.1),
        ("active_power_l1_kw", 2.07),
        ("active_power_l2_kw", 1.4),
        ("active_power_l3_kw", -0.004),
        ("apparent_power_l1_kva", 2.3),
        ("power_factor_l2", -0.3),
        (PHASE_SEQUENCE, 1.0),
    ];

    fn hints(values: &[(&str, f64)]) -> Vec<String> {
        wiring(|name| {
            values
                .iter()
                .find(|(known, _)| *known == name)
                .map(|(_, value)| *value)
        })
    }

    #[test]
    fn a_healthy_or_empty_reading_gives_no_hint() {
        assert_eq!([hints(&HEALTHY), hints(&[])], [[""; 0]; 2]);
    }

    #[test]
    fn each_fault_gives_its_own_hint() {
        for (fault, expected) in [
            (("active_power_l2_kw", -1.4), "backwards on L2;"),
            (("voltage_l3_v", 12.0), "no voltage on L3;"),
            ((PHASE_SEQUENCE, 0.0), "sequence is wrong"),
            (("active_power_l1_kw", 207.0), "on L1 disagrees"),
            (("apparent_power_l1_kva", 0.023), "on L1 disagrees"),
            (("active_power_l2_kw", 0.14), "on L2 disagrees"),
        ] {
            let hints = hints(&[&[fault], &HEALTHY[..]].concat());
            assert!(
                matches!(&hints[..], [hint] if hint.contains(expected)),
                "{fault:?}: {hints:?}"
            );
        }
    }

    #[test]
    fn counters_at_zero_under_load_point_to_the_profile() {
        for (kwh, count) in [(0.0, 1), (0.1, 0)] {
            assert_eq!(
                hints(&[("active_import_kwh", kwh), ("active_power_kw", 15.0)]).len(),
                count
            );
        }
    }

    #[test]
    fn a_single_phase_meter_is_judged_by_its_totals() {
        let hints = hints(&[
            ("voltage_l1_v", 230.0),
            ("current_l1_a", 10.0),
            ("active_power_kw", -2.2),
        ]);
        assert!(
            matches!(&hints[..], [hint] if hint.contains("backwards on L1;")),
            "{hints:?}"
        );
    }
}
