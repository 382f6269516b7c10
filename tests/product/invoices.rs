//! `bill --issue` and `invoices`.

use std::process::Stdio;

use crate::{
    mosquitto::issue,
    support::{BINARY, Site, post_office::PostOffice, require},
};

/// Each tenant has a meter, read on the first of June to September 2025, and an address from its place.
fn landlord(names: &[&str]) -> Site {
    let site = Site::new(
        "[billing]\nissuer = \"Example Estates\"\n[[tariff]]\nname = \"t\"\ncurrency = \"EUR\"\nenergy = 0.25\nvat_percent = 22",
    );
    let mut csv = "time,meter,active_import_kwh\n".to_owned();
    for (place, name) in names.iter().enumerate() {
        site.add(&format!(
            "[[meter]]\nname = \"m{place}\"\n[[tenant]]\nname = \"{name}\"\ntariff = \"t\"\nmeters = {{ m{place} = 1 }}\nemail = \"t{place}@example.com\""
        ));
        csv.extend(
            (6..=9).map(|month| format!("2025-0{month}-01 00:00,m{place},{}\n", 600 * month)),
        );
    }
    site.write("readings.csv", csv);
    site.ok("import readings.csv");
    site
}

fn numbers(site: &Site) -> Vec<String> {
    site.list("invoices")
        .iter()
        .map(|row| row["number"].as_str().unwrap().to_owned())
        .collect()
}

fn counts(site: &Site) -> Vec<usize> {
    numbers(site)
        .iter()
        .map(|number| number[5..].parse().unwrap())
        .collect()
}

#[test]
fn runs_that_start_together_issue_each_period_once_and_leave_no_hole() {
    let site = landlord(&["A", "B", "C"]);
    let start = |month| {
        site.program(
            BINARY,
            &format!("bill --month 2025-{month} --issue --output {month}.json"),
        )
        .stderr(Stdio::null())
        .spawn()
        .unwrap()
    };
    for mut run in ["06", "07", "06", "08", "07"].map(start) {
        assert!(run.wait().unwrap().success());
    }
    assert_eq!(counts(&site), Vec::from_iter(1..=9));
    let list = site.ok("invoices --tenant b --format csv");
    assert_eq!(
        list.lines()
            .filter(|row| row.contains(",B,") && row.contains(",150.00,33.00,183.00,EUR"))
            .count(),
        3
    );
}

#[test]
fn a_bad_destination_uses_no_number() {
    let site = landlord(&["A"]);
    site.fails(
        "bill --month 2025-06 --issue --output nowhere/a.pdf",
        2,
        "cannot write",
    );
    site.fails(
        "bill --month 2025-06 --issue --output-dir readings.csv",
        2,
        "choose another --output-dir",
    );
    assert!(numbers(&site).is_empty());
}

#[test]
fn an_import_names_the_invoices_that_it_changes_and_no_other() {
    let site = landlord(&["A", "B"]);
    site.ok("bill --month 2025-06 --issue");
    site.write(
        "late.csv",
        "time,meter,active_import_kwh\n2025-07-01 00:00,m1,4232\n",
    );
    let said = site.ok("import late.csv --on-conflict replace");
    let undoing = site.json("import --undo 2 --dry-run");
    assert_eq!(undoing["invoices"][0]["after_kwh"], 600);
    let [first, second] = &numbers(&site)[..] else {
        panic!()
    };
    assert!(
        said.contains(second) && said.contains("from 600 to 632 kWh") && !said.contains(first),
        "{said}"
    );
}

#[test]
fn a_backup_issues_nothing_until_the_last_number_is_named_and_a_salvage_brings_invoices_back() {
    let site = landlord(&["A"]);
    site.ok("bill --month 2025-06 --issue");
    site.ok("db backup old.db");
    site.ok("bill --month 2025-07 --issue");
    site.ok("db backup new.db");
    let last = numbers(&site).pop().unwrap();
    let original = site.ok(&format!("invoices show {last} --format html"));
    std::fs::rename(site.path("old.db"), site.path("meterlog.db")).unwrap();
    std::fs::remove_file(site.path("meterlog.db.last-invoice")).unwrap();
    site.fails("bill --month 2025-08 --issue", 1, "--after NUMBER");
    site.start().stop();
    site.fails("bill --month 2025-08 --issue", 1, "--after NUMBER");
    site.ok("db salvage new.db");
    assert_eq!(
        site.ok(&format!("invoices show {last} --format html")),
        original
    );
    site.ok(&format!("bill --month 2025-08 --issue --after {last}"));
    assert_eq!(counts(&site), [1, 2, 3]);
    std::fs::remove_file(site.path("meterlog.db")).unwrap();
    std::fs::remove_file(site.path("meterlog.db.last-invoice")).unwrap();
    site.ok("db salvage new.db");
    site.fails("bill --month 2025-08 --issue", 1, "--after NUMBER");
}

fn mail_through(site: &Site, post: &PostOffice, keys: &str) {
    site.add(&format!("[[notify]]\nname = \"mail\"\nurl = \"smtp://localhost:{}\"\nfrom = \"a@example.com\"\nalarms = false\n{keys}", post.port));
}

#[test]
fn each_invoice_is_mailed_once_to_its_tenant_alone_and_a_refusal_holds_up_no_other() {
    let site = landlord(&["A", "B", "C"]);
    site.add("[[tenant]]\nname = \"C\"\nfrom = 2025-08-01\nemail = \"\"");
    site.ok("bill --month 2025-06 --issue");
    site.fails("invoices send", 2, "add a [[notify]]");
    let post = PostOffice::open(&site, None);
    mail_through(&site, &post, "");
    post.desk.lock().unwrap().refusal = Some(("t0@", "454 4.7.1 Relay access denied"));
    site.fails("invoices send", 1, "A did not get");
    post.desk.lock().unwrap().refusal = None;
    for _ in 0..2 {
        site.fails("invoices send", 0, "C did not get");
    }
    let mails = post.mails();
    assert_eq!(
        Vec::from_iter(mails.iter().map(|it| it.recipients.join(" "))),
        ["t1@example.com", "t0@example.com"]
    );
    assert!(
        mails[1].text.contains("application/pdf")
            && mails[1]
                .text
                .contains(&format!("{} A.pdf", numbers(&site)[0]))
    );
}

#[test]
#[ignore = "needs OpenSSL; .ci/run runs it"]
fn a_login_goes_through_starttls_to_a_server_that_is_vouched_for() {
    let site = landlord(&["A"]);
    site.ok("bill --month 2025-06 --issue");
    issue(&site, "ca", "server", "subjectAltName=DNS:localhost", 2);
    let post = PostOffice::open(&site, Some("server"));
    site.write("password", "secret\n");
    mail_through(
        &site,
        &post,
        "username = \"me\"\npassword_file = \"password\"",
    );
    site.fails("invoices send", 1, "`ca_file`");
    site.add("ca_file = \"ca.pem\"");
    site.ok("invoices send");
    let mails = post.mails();
    assert_eq!(
        (mails.len(), mails[0].is_encrypted, mails[0].login.as_str()),
        (1, true, "AUTH PLAIN AG1lAHNlY3JldA==")
    );
}

#[test]
#[ignore = "needs Poppler; .ci/run runs it"]
fn each_pdf_holds_its_tenants_name_and_total_in_its_language() {
    let tenants = [
        ("Caffè Łódź", "en", "Invoice", "183.00"),
        ("Ελληνικά", "it", "Fattura", "183,00"),
        ("Їжак и Ёж", "de", "Rechnung", "183,00"),
        ("Հայերեն", "fr", "Facture", "183,00"),
        ("ქართული", "es", "Factura", "183,00"),
    ];
    let site = landlord(&tenants.map(|(name, ..)| name));
    for (name, language, ..) in tenants {
        site.add(&format!(
            "[[tenant]]\nname = \"{name}\"\nfrom = 2025-01-01\nlanguage = \"{language}\""
        ));
    }
    site.ok("bill --month 2025-07 --issue --output-dir out");
    for (number, (name, _, title, total)) in numbers(&site).iter().zip(tenants) {
        std::fs::rename(
            site.path(&format!("out/{number} {name}.pdf")),
            site.path("it.pdf"),
        )
        .unwrap();
        require(&mut site.program("pdftotext", "it.pdf"));
        let text = site.read("it.txt");
        assert!(
            [name, &format!("{title} {number}"), total]
                .iter()
                .all(|part| text.contains(part)),
            "{text}"
        );
        site.ok(&format!("invoices show {number} --output again.pdf"));
        assert!(
            std::fs::read(site.path("again.pdf")).unwrap()
                == std::fs::read(site.path("it.pdf")).unwrap()
        );
    }
}
