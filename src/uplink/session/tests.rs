use std::{path::Path, sync::Arc};

use super::*;
use crate::{
    config::Config,
    uplink::{UplinkStatus, feed::Feed},
};

/// A session whose journal holds ten records, with a broker that the test plays.
struct Trial {
    session: Session,
    now: Instant,
}

impl Trial {
    fn new(settings: &str) -> Self {
        let text =
            format!("[[uplink]]\nname = \"u\"\nurl = \"mqtt://b\"\ntopic = \"t\"\n{settings}");
        let config = Arc::new(Config::parse(&text, Path::new("/site/meterlog.toml")).unwrap());
        let uplink = config.uplinks[0].clone();
        let feed = Feed::new(&uplink, &config, "s");
        let delivery = Delivery::new(uplink, feed, UplinkStatus::default(), 1);
        Self::connected(delivery, Instant::now())
    }

    fn connected(delivery: Delivery, now: Instant) -> Self {
        let mut session = Session::new(delivery, None, now);
        let live = Live {
            head: 10,
            run: "r".into(),
            ..Live::default()
        };
        session.see(&live, now);
        Self { session, now }
    }

    /// Acts as a broker that takes everything, up to the first action that `is_wanted`.
    fn until(&mut self, is_wanted: impl Fn(&Action) -> bool) -> Action {
        loop {
            let reply = match self.session.next_action(self.now) {
                Some(action) if is_wanted(&action) => return action,
                Some(Action::Send(Outgoing::Publish { id, .. })) => Incoming::Accepted(id),
                Some(Action::Send(Outgoing::Subscribe(_))) => {
                    Incoming::Subscribed { granted: true }
                }
                Some(other) => panic!("{other:?}"),
                None => {
                    self.now = self.session.wake_at().unwrap();
                    continue;
                }
            };
            self.session.hear(reply, self.now);
        }
    }

    fn next_limits(&mut self) -> Limits {
        match self.until(|action| matches!(action, Action::ReadBatch { .. })) {
            Action::ReadBatch { limits, .. } => limits,
            other => panic!("{other:?}"),
        }
    }

    fn hang_up(mut self) -> (Self, String) {
        self.session.actions.clear();
        self.session.hear(Incoming::Closed("cut".into()), self.now);
        match self.session.next_action(self.now) {
            Some(Action::End(Ending::Failed { why, .. })) => {
                (Self::connected(self.session.delivery, self.now), why)
            }
            other => panic!("{other:?}"),
        }
    }
}

fn is_subscription(action: &Action) -> bool {
    matches!(action, Action::Send(Outgoing::Subscribe(_)))
}

#[test]
fn no_number_of_hang_ups_lets_a_value_go_and_the_error_names_the_key() {
    let mut trial = Trial::new("");
    let mut why = String::new();
    for _ in 0..50 {
        assert_eq!(trial.next_limits().packet, usize::MAX);
        let batch = Batch {
            message: Some(Message::new("t/data", vec![0; 700], false)),
            through: 1,
            records: 1,
            values: 20,
            has_shed: false,
        };
        trial.session.send_batch(batch, trial.now);
        (trial, why) = trial.hang_up();
    }
    assert!(
        why.contains("Record 1 ") && why.contains("`packet_limit`"),
        "{why}"
    );
    assert_eq!(trial.session.delivery.status.cursor.delivered, 0);
    assert_eq!(Trial::new("packet_limit = 600").next_limits().packet, 600);
}

#[test]
fn a_retained_mark_is_checked_before_ours_replaces_it_or_a_record_leaves() {
    let mut trial = Trial::new("");
    trial.until(is_subscription);
    trial
        .session
        .hear(Incoming::Subscribed { granted: true }, trial.now);
    assert!(trial.session.next_action(trial.now).is_none());
    let mark = Message::new("t/streams/s", r#"{"run":"other","seq":8}"#, true);
    trial.session.hear(Incoming::Message(mark), trial.now);
    assert!(matches!(
        trial.until(|_| true),
        Action::CheckMark(Mark { seq: 8, .. })
    ));
    let Action::Send(Outgoing::Publish { message, .. }) = trial.until(|_| true) else {
        panic!("no mark");
    };
    assert_eq!(
        message,
        Message::new("t/streams/s", r#"{"run":"r","seq":10}"#, true)
    );
    assert!(trial.session.next_action(trial.now).is_none());
}

#[test]
fn a_broker_that_refuses_the_marks_or_hangs_up_on_them_gets_its_records() {
    let reads_at_once = |trial: &mut Trial| {
        let action =
            trial.until(|it| is_subscription(it) || matches!(it, Action::ReadBatch { .. }));
        !is_subscription(&action) && trial.session.delivery.status.error.is_none()
    };
    let mut refused = Trial::new("");
    refused.until(is_subscription);
    refused
        .session
        .hear(Incoming::Subscribed { granted: false }, refused.now);
    assert!(reads_at_once(&mut refused));
    let mut cut = Trial::new("");
    for _ in 0..2 {
        cut.until(is_subscription);
        cut = cut.hang_up().0;
    }
    assert!(reads_at_once(&mut cut));
    cut.now += Duration::from_secs(60);
    assert!(
        !reads_at_once(&mut cut),
        "a bad link does not end the checks for good"
    );
    assert!(reads_at_once(&mut Trial::new("retain = false")));
    assert!(!reads_at_once(&mut Trial::new("")));
}
