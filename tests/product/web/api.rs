use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
};

use rustix::process::Signal;
use serde_json::Value;

use super::{import, odd_meter, serve, site, site_with_an_invoice};
use crate::support::{
    Site, free_port,
    http::{get, request},
    listening, require, wait_until,
};

#[test]
fn the_api_gives_what_the_commands_give() {
    let site = site();
    let (_logger, port) = serve(&site, "");
    for (path, command) in [
        ("readings?to=2025-12-01", "export readings --to 2025-12-01"),
        (
            "intervals?from=2025-11-03T05:00+01:00&to=2025-11-05&every=1h",
            "export intervals --from 2025-11-03T05:00 --to 2025-11-05 --every 1h",
        ),
        ("events?to=2025-12-01", "events --to 2025-12-01"),
        (
            "gaps?meter=m1&to=2025-12-01",
            "gaps --meter m1 --to 2025-12-01",
        ),
        ("bill?month=2025-11", "bill --month 2025-11"),
    ] {
        assert_eq!(
            get(port, &format!("/api/{path}")).body,
            site.ok(&format!("{command} --format json")),
            "{path}"
        );
    }
    let status: Value = serde_json::from_str(&get(port, "/api/status").body).unwrap();
    assert_eq!(
        (&status["running"], &status["stream"]),
        (&Value::Bool(true), &site.status()["stream"])
    );
    let download = get(
        port,
        "/statement?month=2025-11&format=csv&decimal_comma=true",
    );
    assert_eq!(
        download.body,
        site.ok("bill --month 2025-11 --format csv --decimal-comma")
    );
    assert_eq!(
        download.headers["content-disposition"],
        "attachment; filename=\"statements-2025-11.csv\""
    );
    assert!(
        get(port, "/statement?month=2025-11&format=xlsx")
            .body
            .starts_with("PK")
    );

    for (path, culprit) in [
        ("readings?from=yesterday", "from"),
        ("readings?metre=m1", "metre"),
        ("gaps?meter=nobody", "meter"),
        ("events?from=2026-01-02&to=2026-01-01", "to"),
        ("events?to=2026-01-01&to=2026-01-02", "to"),
        ("intervals?every=7m", "every"),
        ("intervals?from=1971-01-01&to=2199-01-01", "from"),
        ("intervals?format=html", "format"),
        ("bill?month=2025-13", "month"),
        ("bill?tenant=Bob", "tenant"),
    ] {
        let answer = get(port, &format!("/api/{path}"));
        assert!(
            answer.status == 400
                && answer
                    .body
                    .starts_with(&format!("{{\"error\":\"{culprit}: ")),
            "{path}: {}",
            answer.body
        );
    }
    assert_eq!(
        [
            get(port, "/nothing").status,
            request("POST", port, "/api/status", &[], "").status
        ],
        [404, 405]
    );
    let with_host = |host| request("GET", port, "/api/status", &[("Host", host)], "").status;
    assert_eq!(
        [
            "localhost:1",
            "[::1]",
            "localhost.example.com",
            "example.com"
        ]
        .map(with_host),
        [200, 200, 403, 403]
    );
}

#[test]
fn a_token_guards_every_route_but_the_probe() {
    let site = site();
    site.write("token", "correct horse; battery\n");
    let (logger, port) = serve(&site, "token_file = \"token\"");
    for path in [
        "/",
        "/live",
        "/meter?meter=m1",
        "/billing",
        "/statement",
        "/page.js",
        "/api/status",
        "/api/bill",
        "/metrics",
    ] {
        let with = |token: &str| {
            request(
                "GET",
                port,
                path,
                &[("Authorization", token), ("Host", "pi.example.com")],
                "",
            )
            .status
        };
        assert_eq!(
            [
                get(port, path).status,
                with("Bearer correct"),
                with("Bearer correct horse; battery")
            ],
            [401, 401, 200],
            "{path}"
        );
    }
    assert_eq!(get(port, "/healthz").status, 200);
    let welcome = get(
        port,
        "//billing?month=2025-11&token=correct+horse%3B+battery",
    );
    assert_eq!(welcome.headers["location"], "/billing?month=2025-11");
    let cookie = welcome.headers["set-cookie"]
        .to_str()
        .unwrap()
        .split(';')
        .next()
        .unwrap();
    assert_eq!(
        request(
            "GET",
            port,
            "/",
            &[("Cookie", &format!("a=b; {cookie}"))],
            ""
        )
        .status,
        200
    );

    site.write("token", "a new and longer token");
    logger.signal(Signal::HUP);
    wait_until("the reload", || {
        logger.log().matches("the dashboard is at").count() == 2
    });
    assert_eq!(
        request("GET", port, "/", &[("Cookie", cookie)], "").status,
        401
    );
    assert!(!logger.stop().contains("horse"));
    Site::new("[web]\nlisten = \"0.0.0.0:8080\"").fails("check", 2, "token_file");
}

#[test]
fn logging_goes_on_while_the_port_is_taken() {
    let site = Site::polling(&["npm"]);
    let port = free_port();
    let squatter = TcpListener::bind(("127.0.0.1", port)).unwrap();
    site.add(&format!("[web]\nlisten = \"localhost:{port}\""));
    let _simulator = site.simulate(&["npm"]);
    let _logger = site.start();
    site.await_readings("m1", 1);
    assert!(
        site.status()["problems"][0]
            .as_str()
            .unwrap()
            .contains("cannot listen")
    );
    drop(squatter);
    wait_until("the dashboard", || {
        site.status()["ok"] == true && listening(port)
    });
}

#[test]
fn a_years_chart_and_stalled_clients_cost_no_slot() {
    let site = site();
    import(
        &site,
        (0..=366 * 96).map(|quarter| (1_704_063_600 + 900 * quarter, 100 + quarter / 10)),
    );
    let _simulator = site.simulate(&["ime-nemo-96hd"]);
    let (logger, port) = serve(&site, "");
    let year = format!(
        "/api/intervals?{}&from=2024-01-01&to=2025-01-01",
        odd_meter()
    );
    assert_eq!(
        serde_json::from_str::<Vec<Value>>(&get(port, &year).body)
            .unwrap()
            .len(),
        366 * 96
    );
    let connect = |request: &str| {
        let mut client = TcpStream::connect(("127.0.0.1", port)).unwrap();
        client
            .write_all(request.as_bytes())
            .map(|()| client)
            .unwrap()
    };
    let _never_reading = [(); 2].map(|()| {
        connect("GET /api/intervals?from=2020-01-01 HTTP/1.1\r\nHost: localhost\r\n\r\n")
    });
    let mut never_finishing = connect("GET / HTTP/1.1\r\n");
    for _ in 0..8 {
        let page = get(
            port,
            &format!("/meter?{}&period=year&date=2024-06-01", odd_meter()),
        );
        assert_eq!(page.body.matches("class=\"bar\"").count(), 366);
    }
    never_finishing.read_to_end(&mut Vec::new()).unwrap();
    assert_eq!(get(port, "/api/events").status, 200);
    logger.stop();
    assert!(
        site.list("gaps")
            .iter()
            .all(|gap| gap["cause"] == "stopped"),
        "{}",
        site.ok("gaps")
    );
}

#[test]
#[ignore = "needs promtool; .ci/run runs it"]
fn promtool_accepts_the_metrics() {
    let site = site();
    site.write(
        "meterlog.toml",
        site.read("meterlog.toml")
            .replace("\"m1\"", r#""m\\1 \"a\"""#),
    );
    site.add(&format!(
        "[[uplink]]\nname = \"cloud\"\nurl = \"mqtt://127.0.0.1:{}\"",
        free_port()
    ));
    let _simulator = site.simulate(&["ime-nemo-96hd"]);
    let (_logger, port) = serve(&site, "");
    wait_until("every value", || {
        get(port, "/metrics")
            .body
            .contains("meterlog_operating_time_seconds")
    });
    site.write("metrics", get(port, "/metrics").body);
    for line in [
        r#"meterlog_meter_up{meter="m\\1 \"a\""} 1"#,
        "_active_import_kwh_total{",
        r#"connected{uplink="cloud"} 0"#,
    ] {
        assert!(site.read("metrics").contains(line), "{line}");
    }
    require(
        site.program("promtool", "check metrics")
            .stdin(std::fs::File::open(site.path("metrics")).unwrap()),
    );
}

#[test]
fn the_balance_and_the_invoices_are_served_as_the_commands_give_them() {
    let site = site_with_an_invoice();
    let (_logger, port) = serve(&site, "");
    let number = site.list("invoices")[0]["number"]
        .as_str()
        .unwrap()
        .to_owned();
    for (path, command) in [
        (
            "/api/balance?month=2025-11",
            "balance --month 2025-11 --format json",
        ),
        ("/api/invoices?format=csv", "invoices --format csv"),
        (
            &format!("/invoice?number={number}"),
            &format!("invoices show {number} --format html"),
        ),
    ] {
        assert_eq!(get(port, path).body, site.ok(command), "{path}");
    }
    assert_eq!(
        get(port, &format!("/invoice?number={number}&format=pdf")).headers["content-type"],
        "application/pdf"
    );
    assert_eq!(get(port, "/invoice?number=1999-0001").status, 400);
}

#[test]
fn the_connection_that_is_idle_longest_makes_room() {
    let site = Site::new("");
    let (_logger, port) = serve(&site, "");
    let crowd = Vec::from_iter((0..70).map(|_| TcpStream::connect(("127.0.0.1", port)).unwrap()));
    assert_eq!(get(port, "/metrics").status, 200);
    let is_open = |stream: &TcpStream| {
        stream.set_nonblocking(true).unwrap();
        stream
            .peek(&mut [0])
            .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
    };
    assert_eq!(crowd.iter().position(is_open), Some(7));
}
