use super::*;
use crate::testing::exact;

struct Site {
    swaps: Swaps,
    stored: BTreeMap<String, String>,
    losses: usize,
}

/// A serial number, a CT ratio, or both, as in "A17/40".
fn basis(marks: &str) -> Basis {
    let (serial, ct) = marks.split_once('/').unwrap_or((marks, ""));
    Basis {
        serial: (!serial.is_empty()).then(|| serial.to_owned()),
        ct_ratio: (!ct.is_empty()).then(|| exact(ct)),
        vt_ratio: Some(exact("1")),
        setbacks: None,
    }
}

impl Site {
    fn new(marks: &[&str]) -> Self {
        let mut site = Self {
            swaps: Swaps::default(),
            stored: BTreeMap::new(),
            losses: 0,
        };
        assert!(!site.sweep(0, marks).contains('x'));
        site
    }

    /// The meters a, b... show these marks, or nothing for "-". Gives "." for a reading that is taken and "x" for one that is refused.
    fn sweep(&mut self, second: i64, marks: &[&str]) -> String {
        let see = |(meter, marks): (char, &&str)| {
            if *marks == "-" {
                return '-';
            }
            let verdict =
                self.swaps
                    .see(&meter.to_string(), &basis(marks), Time(second), |meter| {
                        meter != "c"
                    });
            self.store(verdict.actions);
            if verdict.refusal.is_some() { 'x' } else { '.' }
        };
        ('a'..).zip(marks).map(see).collect()
    }

    fn store(&mut self, actions: Vec<Action>) {
        for action in actions {
            match action {
                Action::SaveKnownMeter(meter, known) => {
                    self.stored
                        .insert(meter, serde_json::to_string(&known).unwrap());
                }
                Action::AddEvent(event) if event.loss_subject().is_some() => self.losses += 1,
                _ => {}
            }
        }
    }

    fn restart(&mut self) {
        let load = |(meter, json): (&String, &String)| {
            (meter.clone(), serde_json::from_str(json).unwrap())
        };
        self.swaps = Swaps::new(self.stored.iter().map(load).collect());
    }
}

#[test]
fn a_swap_is_refused_across_restarts_until_it_is_undone() {
    for [a, b] in [
        ["A", "B"],
        ["A/40", "B/40"],
        ["/40", "/20"],
        ["same/40", "same/20"],
    ] {
        let mut site = Site::new(&[a, b]);
        for second in [900, 1800, 86_400] {
            site.restart();
            assert_eq!(site.sweep(second, &[b, a]), "xx", "{a} at {second}");
        }
        assert_eq!(site.sweep(87_300, &[a, b]), "..");
        assert_eq!(site.swaps.doubted().count(), 0);
    }
}

#[test]
fn an_acknowledged_swap_is_logged_and_undoing_it_is_a_swap() {
    let mut site = Site::new(&["A", "B"]);
    assert_eq!(site.sweep(900, &["B", "A"]), "xx");
    let actions = site.swaps.accept_all();
    site.store(actions);
    site.restart();
    assert_eq!(site.sweep(1800, &["B", "A"]), "..");
    assert_eq!(site.sweep(2700, &["A", "B"]), "xx");
}

#[test]
fn a_serial_number_that_no_polled_meter_has_is_a_replacement() {
    let mut site = Site::new(&["A/40", "B/20", "C/10"]);
    assert_eq!(site.sweep(900, &["N/20", "M/40"]), "..");
    assert_eq!(site.sweep(1800, &["C/10", "M/40"]), "..");
}

#[test]
fn a_meter_that_was_moved_is_refused_until_its_old_place_has_another() {
    let mut site = Site::new(&["A", "B"]);
    assert_eq!(site.sweep(900, &["B", "-"]), "x-");
    assert_eq!(site.sweep(86_400, &["B", "N"]), "x.");
    assert_eq!(site.sweep(87_300, &["B", "N"]), "..");
}

#[test]
fn ratios_that_are_set_to_a_neighbours_cost_a_slot_at_most() {
    let mut site = Site::new(&["/40", "/20"]);
    assert_eq!(site.sweep(900, &["/40", "/40"]), "..");
    let mut site = Site::new(&["/40", "/20"]);
    assert_eq!(site.sweep(1, &["/20", "/20"]), "x.");
    assert_eq!(site.sweep(2, &["/20", "/20"]), "..");
    // The neighbour was seen with its own ratios since, so taking the former ones is no swap.
    assert_eq!(site.sweep(900, &["/20", "/20"]), "..");
    assert_eq!(site.sweep(1800, &["/20", "/40"]), "..");
    let mut site = Site::new(&["A/40", "B/20"]);
    assert_eq!(site.sweep(900, &["A/20", "B/40"]), "..");
}

#[test]
fn a_swap_of_ratios_is_found_when_the_second_meter_returns_late() {
    let mut site = Site::new(&["/40", "/20"]);
    assert_eq!(site.sweep(900, &["/20", "-"]), "x-");
    assert_eq!(site.sweep(1800, &["/20", "-"]), ".-");
    site.restart();
    assert_eq!(site.sweep(2700, &["/20", "/40"]), ".x");
    assert_eq!(site.sweep(3600, &["/20", "/40"]), "xx");
    assert_eq!(site.sweep(4500, &["/40", "/20"]), "..");
    assert_eq!(site.losses, 1);
}

#[test]
fn three_meters_that_moved_round_are_all_refused() {
    let mut site = Site::new(&["/40", "/20", "-", "/10"]);
    for second in [900, 1800] {
        assert_eq!(site.sweep(second, &["/20", "/10", "-", "/40"]), "xx-x");
    }
}

#[test]
fn clones_with_one_serial_number_are_logged_once_it_is_read() {
    let mut site = Site::new(&["", ""]);
    assert_eq!(site.sweep(900, &["1", "1"]), "..");
    assert_eq!(site.sweep(1800, &["", "1"]), "..");
}

#[test]
fn a_swap_with_an_edition_without_serial_number_is_found() {
    let mut site = Site::new(&["", "B"]);
    for second in [900, 1800, 2700] {
        assert_eq!(site.sweep(second, &["B", ""]), "xx");
    }
    let mut site = Site::new(&["A", ""]);
    assert_eq!(site.sweep(900, &["", "A"]), ".x");
    for second in [1800, 2700] {
        assert_eq!(site.sweep(second, &["", "A"]), "xx");
    }
}

#[test]
fn a_serial_number_that_a_job_remembers_from_before_a_swap_does_not_excuse_it() {
    let mut site = Site::new(&["A", "B"]);
    for second in [1, 2, 55, 56] {
        assert_eq!(site.sweep(second, &["B", "B"]), "x.");
    }
    assert_eq!(site.sweep(57, &["B", "A"]), "xx");
}

#[test]
fn a_swap_with_a_meter_that_was_never_read_is_found_whichever_comes_first() {
    for (known, swapped, first_sweep, right) in [
        (["A", "-"], ["B", "A"], ".x", ["A", "B"]),
        (["-", "B"], ["B", "A"], "xx", ["A", "B"]),
    ] {
        let mut site = Site::new(&known);
        let unread = if known[0] == "-" { "a" } else { "b" };
        site.swaps.introduce(unread, KnownMeter::default());
        assert_eq!(site.sweep(900, &swapped), first_sweep);
        assert_eq!(site.sweep(1800, &swapped), "xx");
        assert_eq!(site.sweep(2700, &right), "..");
    }
    let mut site = Site::new(&["A", "-"]);
    for second in [900, 1800] {
        assert_eq!(site.sweep(second, &["-", "A"]), "-x");
    }
}
