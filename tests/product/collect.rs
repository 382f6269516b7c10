use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Process, Site, broker::Broker, postgres::Postgres, wait_until};

fn collector(site: &Site, broker: &Broker, postgres: &Postgres, log: &str) -> Process {
    let _ = std::fs::remove_file(site.path(log));
    let words = format!(
        "collect --broker mqtt://127.0.0.1:{} --database {}",
        broker.port,
        postgres.url()
    );
    let collector = site.spawn(&words, log);
    wait_until("the subscription", || {
        collector.log().contains("collecting")
    });
    collector
}

fn batch(records: impl IntoIterator<Item = Value>) -> String {
    json!({ "version": 1, "site": "somebody-else", "stream": "s1", "records": Vec::from_iter(records) }).to_string()
}

fn reading(seq: i64) -> Value {
    let values =
        format!(r#"{{"active_import_kwh": 1234567890123.{seq}0001, "active_power_kw": 2.5}}"#);
    json!({ "seq": seq, "type": "reading", "meter": "it's", "job": "j", "time": format!("2026-10-01T0{seq}:00:00Z"),
            "delay_ms": 5, "values": serde_json::from_str::<Value>(&values).unwrap() })
}

#[test]
#[ignore = "needs Mosquitto and PostgreSQL; .ci/run runs it"]
fn holes_repeats_and_bad_batches_are_survived_and_grafanas_queries_run() {
    let site = Site::new("");
    let postgres = Postgres::started();
    let broker = Broker::open(&site);
    let collector = collector(&site, &broker, &postgres, "collector.log");
    let send = |payload: &str| broker.publish(&site, "meterlog/a/data", payload);
    let confirms = |records: Vec<Value>, seq: i64| {
        let before = broker.heard("meterlog/a/ack").len();
        send(&batch(records));
        wait_until("an ack", || broker.heard("meterlog/a/ack").len() > before);
        assert_eq!(
            broker.heard("meterlog/a/ack")[before],
            format!(r#"{{"stream":"s1","seq":{seq}}}"#)
        );
    };
    let time = "2026-10-01T05:00:00Z";
    let gap = json!({ "seq": 5, "type": "gap", "meter": "it's", "job": "j", "from": time, "to": time, "slots": 1, "cause": "crc" });
    let event = |message| json!({ "seq": 6, "type": "event", "time": time, "kind": "new", "message": message, "step_s": 3 });
    confirms(vec![reading(1), reading(2)], 2);
    confirms(vec![reading(4), gap.clone()], 2);
    confirms(vec![reading(4), gap], 2);
    send("nonsense");
    // Only PostgreSQL objects to this one.
    send(&batch([reading(3), event("\0")]));
    wait_until("both to be counted", || {
        postgres.query("SELECT site, count FROM meterlog.bad_batches") == "a|2"
    });
    let mut corrected = reading(2);
    corrected["time"] = json!("2026-10-04T02:00:00Z");
    confirms(vec![corrected, reading(3), event("fine")], 6);
    assert_eq!(
        postgres.query(
            "SELECT site, seq, channels->'active_import_kwh' FROM meterlog.readings ORDER BY seq"
        ),
        (1..=4)
            .map(|seq| format!("a|{seq}|1234567890123.{seq}0001"))
            .collect::<Vec<_>>()
            .join("\n")
    );
    assert_eq!(
        postgres.query("SELECT kind, message, details FROM meterlog.events"),
        r#"new|fine|{"step_s": 3}"#
    );
    let log = collector.stop();
    assert!(
        log.contains("records 3 to 3 have not come") && log.contains("not a batch"),
        "{log}"
    );

    let dashboard: Value =
        serde_json::from_str(include_str!("../../config/grafana-fleet.json")).unwrap();
    let panels = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .map(|panel| &panel["targets"][0]["rawSql"]);
    let variables = dashboard["templating"]["list"]
        .as_array()
        .unwrap()
        .iter()
        .skip(1)
        .map(|it| &it["query"]);
    let hourly = "floor(extract(epoch FROM time) / 3600) * 3600 AS \"time\"";
    let macros = [
        ("${site:sqlstring}", "'a'"),
        ("${meter:sqlstring}", "'it''s','other'"),
        (
            "$__timeFilter(time)",
            "time BETWEEN $__timeFrom() AND $__timeTo()",
        ),
        ("$__timeFrom()", "'2026-10-01T00:00:00Z'"),
        ("$__timeTo()", "'2026-10-02T00:00:00Z'"),
        ("$__timeGroupAlias(time, $__interval)", hourly),
        ("$__timeGroupAlias(time, '1h')", hourly),
    ];
    for sql in panels.chain(variables).map(|sql| sql.as_str().unwrap()) {
        let rows = postgres.query(
            &macros
                .iter()
                .fold(sql.to_owned(), |sql, (name, text)| sql.replace(name, text)),
        );
        assert!(
            !rows.is_empty()
                && (!sql.contains("lag(") || rows.lines().all(|row| row.ends_with("|0.10000"))),
            "{sql}"
        );
    }
}

/// A site with a meter that is read every second, and a history that takes many batches.
fn busy_site(id: &str, broker: &Broker) -> Site {
    let site = Site::polling(&["npm"]);
    site.add("[[meter]]\nname = \"old\"");
    site.add(&broker.uplink(&format!(
        "topic = \"meterlog/{id}\"\nconfirm = \"consumer\"\nack_timeout = \"1s\"\nmax_batch_bytes = 1000\nmax_messages_per_second = 40"
    )));
    let rows: String = (0..3000)
        .map(|n| {
            format!(
                "{},old,{n}\n",
                jiff::Timestamp::from_second(1_700_000_000 + n * 900).unwrap()
            )
        })
        .collect();
    site.write("rows.csv", format!("time,meter,active_import_kwh\n{rows}"));
    site.ok("import rows.csv");
    site
}

#[test]
#[ignore = "needs Mosquitto and PostgreSQL; .ci/run runs it"]
fn every_record_arrives_once_though_each_part_is_killed_and_the_broker_drops() {
    let home = Site::new("");
    let mut postgres = Postgres::started();
    let mut broker = Broker::started(
        &home,
        "max_inflight_messages 2\nmax_queued_messages 3",
        "allow_anonymous true",
    );
    let sites = ["a", "b"].map(|id| (id, busy_site(id, &broker)));
    let _simulators = sites.each_ref().map(|(_, site)| site.simulate(&["npm"]));
    let mut collectors =
        ["one.log", "two.log"].map(|log| collector(&home, &broker, &postgres, log));
    let mut loggers = sites.each_ref().map(|(_, site)| Some(site.start()));
    let await_progress = |postgres: &Postgres| {
        let confirmed =
            || postgres.query("SELECT coalesce(sum(confirmed), 0) FROM meterlog.streams");
        let before = confirmed();
        wait_until("progress", || confirmed() != before);
    };

    await_progress(&postgres);
    collectors
        .iter()
        .for_each(|collector| collector.signal(Signal::STOP));
    wait_until("the broker to drop", || {
        broker.log().contains("being dropped for client collect")
    });
    collectors
        .iter()
        .for_each(|collector| collector.signal(Signal::CONT));
    for (index, log) in ["one.log", "two.log"].into_iter().enumerate() {
        await_progress(&postgres);
        collectors[index].signal(Signal::KILL);
        await_progress(&postgres);
        collectors[index] = collector(&home, &broker, &postgres, log);
        loggers[index] = None;
        loggers[index] = Some(sites[index].1.start());
    }
    await_progress(&postgres);
    broker.crash(&home);
    await_progress(&postgres);
    postgres.crash();
    postgres.start();
    await_progress(&postgres);

    for ((id, site), logger) in sites.iter().zip(loggers) {
        // With no job left, the journal stands still.
        let config = site.read("meterlog.toml");
        logger.unwrap().stop();
        site.write("meterlog.toml", config.replace("* * * * * *", "0 0 29 2 *"));
        let _logger = site.start();
        wait_until("the backlog to drain", || {
            site.status()["uplinks"][0]["backlog"] == 0
        });
        let seqs = |list: &str| {
            let mut seqs: Vec<i64> = site
                .list(list)
                .iter()
                .filter_map(|record| record["seq"].as_i64())
                .collect();
            seqs.sort_unstable();
            seqs.iter()
                .map(i64::to_string)
                .collect::<Vec<_>>()
                .join("\n")
        };
        for (list, table) in [
            ("export readings", "readings"),
            ("gaps", "gaps"),
            ("events", "events"),
        ] {
            let sql = format!("SELECT seq FROM meterlog.{table} WHERE site = '{id}' ORDER BY 1");
            // The logger answers `status` before it has stored the gap of its own stop.
            wait_until(&format!("the same {table} of site {id}"), || {
                postgres.query(&sql) == seqs(list)
            });
        }
    }
}

#[test]
fn bad_flags_are_named_and_no_password_is_shown() {
    let site = Site::new("");
    let outcome =
        site.run("collect --broker mqtt://127.0.0.1:1 --database mysql://me:hush@127.0.0.1/x");
    assert!(
        outcome.code == 2
            && outcome.stderr.contains("--database")
            && !outcome.stderr.contains("hush")
    );
    site.fails(
        "collect --broker mqtt://127.0.0.1:1 --database postgres://127.0.0.1:1 --topic plain",
        2,
        "--topic",
    );
}
