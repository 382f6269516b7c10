use super::{ODD_NAME, odd_meter, serve, site_with_an_invoice};
use crate::support::{Site, browser::Browser};

const ENTER: char = '\u{E007}';
const ARROW_LEFT: &str = "\u{E012}";

#[test]
#[ignore = "needs Chromium; .ci/run runs it"]
fn a_visitor_signs_in_watches_a_fault_pass_and_opens_a_statement() {
    let site = site_with_an_invoice();
    site.write("token", "a token of some length");
    let (logger, port) = serve(&site, "token_file = \"token\"");
    let browser = Browser::start(&site);
    browser.open(port, "/");
    for (token, selector, sign) in [
        ("guess", "[role=alert]", "not the token"),
        ("a token of some length", "section.banner", "Meter m1"),
    ] {
        browser.press("input", "mouse");
        browser.type_keys(&format!("{token}{ENTER}"));
        browser.await_text(selector, sign);
    }
    browser.errors();
    let _simulator = site.simulate(&["ime-nemo-96hd"]);
    browser.await_text("h1", "All is well");
    browser.press("a.meter", "mouse");
    browser.await_text("table.phases", "Voltage");

    browser.open(port, &format!("/meter?{}&date=2025-11-03", odd_meter()));
    assert_eq!(
        (browser.text("h1").as_str(), browser.count("img")),
        (ODD_NAME, 0)
    );
    assert_eq!(
        ["g.measured", "g.estimated", "g.missing"].map(|kind| browser.count(kind)),
        [84, 8, 4]
    );
    browser.press("g.estimated", "mouse");
    assert_eq!(
        browser.text("#tip"),
        "Mon 3 Nov, 05:00 – 05:15\n1.00 kWh · mean 4.00 kW\nEstimated between readings"
    );
    browser.type_keys(ARROW_LEFT);
    browser.await_text("#tip", "04:45 – 05:00");
    browser.press(".heat rect.missing", "touch");
    browser.await_text("#tip", "15:00 – 16:00\nMissing");
    browser.press(".periods a:nth-child(3)", "touch");
    browser.await_text("#load", "188 kWh");

    browser.open(port, "/billing?month=2025-11");
    browser.await_text(".tenants", "47.00 EUR");
    browser.await_text(".doubt", "wholly or partly unknown");
    browser.await_text("[data-refresh] .tenants", "0.25 /kWh");
    browser.press(".tenants a", "mouse");
    browser.await_text("article h1", "<b>Ann</b>");
    browser.open(port, "/balance?month=2025-11");
    browser.await_text(".tree li:nth-child(2)", "140.0 kWh");
    browser.open(port, "/invoices");
    browser.press(".tenants a", "mouse");
    browser.await_text("article .payment", "Please pay 23.00 EUR");
    assert_eq!(browser.errors(), [""; 0]);

    browser.open(port, "/");
    logger.stop();
    browser.await_text("#lost", "does not answer");
}

#[test]
#[ignore = "needs Chromium; .ci/run runs it"]
fn every_page_fits_a_phone_and_a_desk_in_light_and_dark() {
    let empty = Site::new("");
    let full = site_with_an_invoice();
    (2..=31).for_each(|address| full.add_meter(address, "npm"));
    let browser = Browser::start(&empty);
    let week = format!("/meter?{}&period=week&date=2025-11-03", odd_meter());
    for (site, paths) in [
        (&empty, &["/", "/billing", "/balance", "/invoices"][..]),
        (
            &full,
            &[
                "/",
                "/meter?meter=m1",
                &week,
                "/billing?month=2025-11",
                "/balance?month=2025-11",
                "/invoices",
            ],
        ),
    ] {
        let (_logger, port) = serve(site, "");
        for (width, scheme, ground) in [
            (340, "dark", "rgb(13, 21, 23)"),
            (1280, "light", "rgb(242, 245, 245)"),
        ] {
            browser.emulate(width, scheme);
            for path in paths {
                browser.open(port, path);
                assert_eq!(
                    browser.evaluate("getComputedStyle(document.body).backgroundColor"),
                    ground,
                    "{path}"
                );
                assert_eq!(
                    browser.evaluate(
                        "(it => it.scrollWidth - it.clientWidth)(document.documentElement)"
                    ),
                    0,
                    "{path} at {width}"
                );
            }
        }
        assert_eq!(browser.errors(), [""; 0]);
        browser.open(port, "/healthz");
    }
}
