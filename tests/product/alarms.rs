use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Site, card::Card, hook::Hook, post_office::PostOffice, wait_for, wait_until};

const METERS: [&str; 2] = ["npm", "npm"];
const LIVE: &str = "[[job]]\nname = \"live\"\nschedule = \"* * * * * *\"\ngroups = [\"live\"]";
const MAINS: &str =
    "[[alarm]]\nname = \"mains\"\nmeters = [\"m1\"]\nchannel = \"frequency_hz\"\nabove = 10";

fn route(hook: &Hook, keys: &str) -> String {
    format!(
        "[[notify]]\nname = \"ops\"\nurl = \"http://127.0.0.1:{}/s3cret\"\n{keys}",
        hook.port
    )
}

fn await_alarms(hook: &Hook, count: usize) -> Vec<String> {
    let alarms = wait_for("alarms", || {
        Some(hook.alarms()).filter(|alarms| alarms.len() >= count)
    });
    let text = |alarm: &Value, key: &str| alarm[key].as_str().unwrap_or("-").to_owned();
    alarms
        .iter()
        .map(|alarm| {
            ["name", "meter", "state"]
                .map(|key| text(alarm, key))
                .join(" ")
        })
        .collect()
}

fn edit(site: &Site, old: &str, new: &str) {
    site.write(
        "meterlog.toml",
        site.read("meterlog.toml").replace(old, new),
    );
}

#[test]
fn an_unplugged_bus_is_one_alarm_and_holds_back_the_heartbeat() {
    let (site, hook, monitor) = (Site::polling(&METERS), Hook::open(), Hook::open());
    site.write("token", "t0ken\n");
    let heartbeat = format!(
        "heartbeat_url = \"http://127.0.0.1:{}/beat\"\nheartbeat_every = \"1s\"",
        monitor.port
    );
    site.add(&route(
        &hook,
        &format!("after = \"6s\"\ntoken_file = \"token\"\n{heartbeat}"),
    ));
    let simulator = site.simulate(&METERS);
    let logger = site.start();
    site.await_readings("m2", 1);
    wait_until("a heartbeat", || !monitor.calls().is_empty());
    drop(simulator);
    assert_eq!(await_alarms(&hook, 1), ["bus rs485 - raised"]);
    let beats = monitor.calls().len();
    let clock = || {
        site.status()["clock"]["time"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
    };
    let told = clock();
    wait_until("three beats to be due", || {
        told.duration_until(clock()).as_secs() > 3
    });
    assert_eq!(monitor.calls().len(), beats);

    let _simulator = site.simulate(&METERS);
    assert_eq!(
        await_alarms(&hook, 2),
        ["bus rs485 - raised", "bus rs485 - cleared"]
    );
    wait_until("the heartbeat again", || monitor.calls().len() > beats);
    assert!(
        hook.calls()[0].head.contains("Bearer t0ken") && !monitor.calls()[0].head.contains("t0ken")
    );
    logger.stop();
}

#[test]
fn a_limit_is_told_once_through_an_outage_and_restarts_and_its_address_stays_secret() {
    let (site, hook) = (Site::polling(&METERS[..1]), Hook::open());
    site.add(&[LIVE, MAINS, &route(&hook, "")].join("\n"));
    hook.answers(503);
    let _simulator = site.simulate(&METERS[..1]);
    let logger = site.start();
    wait_until("the route's problem", || {
        site.status()["problems"].to_string().contains("Notify ops")
    });
    let status = site.status();
    let log = logger.stop();
    assert!(!format!("{status}{log}").contains("s3cret"));

    hook.answers(200);
    let logger = site.start();
    assert_eq!(await_alarms(&hook, 1), ["mains m1 raised"]);
    assert_eq!(hook.alarms()[0]["time"], status["alarms"][0]["time"]);
    site.await_readings("m1", 4);
    let shown = site.ok("status");
    assert!(
        shown.contains("Alarm mains: frequency_hz of meter m1 is")
            && !shown.contains("All is well"),
        "{shown}"
    );
    logger.stop();

    let logger = site.start();
    site.await_readings("m1", 6);
    edit(&site, "above = 10", "below = 90");
    logger.signal(Signal::HUP);
    assert_eq!(
        await_alarms(&hook, 3),
        ["mains m1 raised", "mains m1 cleared", "mains m1 raised"]
    );
    logger.stop();
    assert_eq!(site.ok("events").matches("alarm_raised").count(), 2);
}

#[test]
#[ignore = "needs root, to mount; .ci/run runs it"]
fn a_full_card_is_told_and_limits_are_still_watched() {
    let (site, hook) = (Site::polling(&METERS[..1]), Hook::open());
    site.add(&[Card::STORAGE, LIVE, &route(&hook, "after = \"2s\"")].join("\n"));
    let _card = Card::in_memory(&site, "32m");
    let _simulator = site.simulate(&METERS[..1]);
    let logger = site.spawn("run", "logger.log");
    site.await_readings("m1", 2);
    std::fs::write(site.path("card/filler"), vec![1; 33 << 20]).unwrap_err();
    wait_until("the alarm", || {
        await_alarms(&hook, 1).contains(&"storage - raised".to_owned())
    });
    site.add(&format!("{MAINS}\nfor = \"3s\""));
    logger.signal(Signal::HUP);
    wait_until("the limit", || {
        await_alarms(&hook, 2).contains(&"mains m1 raised".to_owned())
    });
    std::fs::remove_file(site.path("card/filler")).unwrap();
    wait_until("its end", || {
        await_alarms(&hook, 2).contains(&"storage - cleared".to_owned())
    });
    wait_until("both events", || {
        site.ok("events").matches("storage: ").count() == 2
    });
}

#[test]
fn notify_test_tries_each_route_and_names_the_one_that_fails() {
    let (site, hook, ntfy) = (Site::new(""), Hook::open(), Hook::open());
    site.fails("notify test", 2, "add a [[notify]]");
    let office = PostOffice::open(&site, None);
    site.add(&route(&hook, "username = \"u\"\npassword = \"p\""));
    site.add(&format!(
        "[[notify]]\nname = \"phone\"\nurl = \"ntfy+http://127.0.0.1:{}/plant\"",
        ntfy.port
    ));
    let addresses = "from = \"pi@example.com\"\nto = [\"a@example.com\", \"b@example.com\"]";
    site.add(&format!(
        "[[notify]]\nname = \"mail\"\nurl = \"smtp://127.0.0.1:{}\"\n{addresses}",
        office.port
    ));
    assert_eq!(
        site.ok("notify test"),
        "ops: sent\nphone: sent\nmail: sent\n"
    );
    assert!(hook.calls()[0].head.contains("Basic dTpw"));
    assert_eq!(ntfy.calls()[0].body["topic"], "plant");
    assert_eq!(office.mails().len(), 2);

    hook.answers(302);
    let outcome = site.run("notify test");
    assert!(
        outcome.code == 1
            && outcome.stdout.contains("302")
            && outcome.stdout.contains("phone: sent"),
        "{}",
        outcome.stdout
    );
    assert_eq!(hook.calls().len(), 2);
}

#[test]
fn an_alarm_that_could_never_be_raised_cleared_or_told_is_refused() {
    let alarm = |keys: &str| format!("[[alarm]]\nname = \"a\"\n{keys}");
    let notify = |keys: &str| format!("[[notify]]\nname = \"n\"\n{keys}");
    for (table, why) in [
        (
            alarm("channel = \"active_power_kw\"\nabove = 9"),
            "must read its group, `live`",
        ),
        (
            alarm("channel = \"active_import_kwh\"\nabove = 9"),
            "would never clear",
        ),
        (
            alarm("channel = \"projected_demand_kw\"\nabove = 9"),
            "`energy` and `live`",
        ),
        (
            alarm("channel = \"unaccounted_percent\"\nabove = 9"),
            "`parent`",
        ),
        (
            format!("{LIVE}\n{MAINS}\nclear_at = 11"),
            "at or below `above`",
        ),
        (
            format!("{LIVE}\n{}", alarm("channel = \"frequency_hz\"\nbelow = 0")),
            "never below 0",
        ),
        (
            format!("{LIVE}\n{MAINS}\nfor = \"3h\"\nwhen = {{ hours = \"08:00-09:00\" }}"),
            "never holds for so long",
        ),
        (
            format!(
                "{LIVE}\n{}",
                alarm("channel = \"power_factor\"\nabove = 90")
            ),
            "between -1 and 1",
        ),
        (
            notify("url = \"smtp://127.0.0.1\"\nfrom = \"a@example.com\""),
            "lacks `to`",
        ),
        (
            notify("url = \"ntfy+http://127.0.0.1\""),
            "end it with a topic",
        ),
        (
            notify("url = \"http://u:p@127.0.0.1/\""),
            "take the login out",
        ),
    ] {
        let site = Site::polling(&METERS[..1]);
        site.add(&table);
        site.fails("check", 2, why);
    }
}

#[test]
fn a_full_mailbox_neither_floods_nor_silences_the_others_and_is_told_later() {
    let site = Site::polling(&METERS[..1]);
    let office = PostOffice::open(&site, None);
    office.desk.lock().unwrap().refusal = Some(("b@example.com", "452 mailbox full"));
    let addresses =
        "from = \"pi@example.com\"\nto = [\"a@example.com\", \"b@example.com\", \"c@example.com\"]";
    site.add(&format!(
        "{LIVE}\n{MAINS}\n[[notify]]\nname = \"mail\"\nurl = \"smtp://127.0.0.1:{}\"\n{addresses}",
        office.port
    ));
    let _simulator = site.simulate(&METERS[..1]);
    let _logger = site.start();
    wait_until("the problem", || {
        site.status()["problems"]
            .to_string()
            .contains("b@example.com")
    });
    office.desk.lock().unwrap().refusal = None;
    wait_until("its end", || site.status()["ok"] == true);
    let told = Vec::from_iter(office.mails().iter().map(|mail| mail.recipients.concat()));
    assert_eq!(told, ["a@example.com", "c@example.com", "b@example.com"]);
}

#[test]
fn a_route_without_its_token_is_a_problem_and_stops_no_logging() {
    let (site, hook) = (Site::polling(&METERS[..1]), Hook::open());
    site.add(&route(&hook, "token_file = \"absent\""));
    site.fails("check", 2, "absent");
    let _simulator = site.simulate(&METERS[..1]);
    let _logger = site.start();
    site.await_readings("m1", 2);
    assert!(site.status()["problems"].to_string().contains("Notify ops"));
}
