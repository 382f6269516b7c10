use super::*;
use crate::{
    model::{Cause, Cell, Miss},
    testing::{exact, minute, one_meter, reading},
};

fn told(actions: Vec<Action>) -> Vec<String> {
    let tell = |action| match action {
        Action::AddGap(gap) => {
            let [from, to] = [gap.from, gap.to].map(|time| (time - minute(0)) / 60);
            Some(format!("{from}..={to} {}", gap.cause))
        }
        Action::AddEvent(event) => Some(event.kind.to_string()),
        _ => None,
    };
    actions.into_iter().filter_map(tell).collect()
}

#[test]
fn a_task_that_leaves_the_configuration_closes_its_gap() {
    let config = one_meter("* * * * *");
    let mut accounts = SlotAccounts::default();
    assert!(told(accounts.record(&config.tasks[0], minute(1), Some(Cause::Timeout))).is_empty());
    assert_eq!(
        told(accounts.assign(&[], config.site.zone, minute(5))),
        ["1..=1 timeout"]
    );
}

#[test]
fn a_refusal_ends_only_with_an_answer_to_its_own_job() {
    let config = one_meter("* * * * *");
    let name = TaskName {
        meter: "main".into(),
        job: "harmonics".into(),
    };
    let after_an_answer = |cause| {
        let miss = Miss {
            cause,
            message: String::new(),
        };
        told(Health::new(vec![(name.clone(), miss)]).answered(&config.tasks[0], minute(1)))
    };
    assert_eq!(after_an_answer(Cause::Timeout), ["meter_online"]);
    assert!(after_an_answer(Cause::Exception).is_empty());
}

#[test]
fn a_row_adds_only_what_it_replaces_and_holds_what_another_import_has() {
    let mut stored = reading(
        "main",
        minute(0),
        &[("active_import_kwh", "5"), ("water_m3", "2")],
    );
    std::sync::Arc::make_mut(&mut stored.shape).source = crate::model::Source::Imported;
    let mut merge = Merge::new((*stored.shape).clone(), OnConflict::Replace);
    merge.see_stored(&stored, true);
    let value = |text| Cell::Value(exact(text));
    let sifted = merge
        .sift(minute(0), 3, vec![value("6"), value("2")])
        .unwrap();
    assert_eq!(sifted.new.unwrap().cells, [value("6"), Cell::Absent]);
    assert_eq!(sifted.held, [Cell::Absent, value("2")]);
    assert_eq!(merge.conflicts, 1);
}
