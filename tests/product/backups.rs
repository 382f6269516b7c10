use crate::{
    support::{Site, wait_for, wait_until},
    upgrade,
};

const SPOT: &str = "[[tariff]]\nname = \"t\"\ncurrency = \"EUR\"\nenergy = 0.1\n[[tariff.charge]]\nname = \"Spot\"\nper = \"kwh\"\nprices = \"spot.csv\"";
const PRICES: &str = "time,price\n2026-06-01T00:00Z,0.1\n2026-06-01T01:00Z,0.2\n";
const SECRETS: &str = "[[notify]]\nname = \"mail\"\nurl = \"smtp://127.0.0.1:1\"\nfrom = \"a@example.com\"\nalarms = false\n\
                       username = \"u\"\npassword = \"hunter2\"\n# password = \"hunter1\"";

fn backups(site: &Site) -> Vec<String> {
    let names = site
        .path("stick")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names = Vec::from_iter(names.filter(|name| name.ends_with("Z.db")));
    names.sort();
    names
}

#[test]
fn a_missing_folder_is_a_problem_and_once_it_is_there_the_newest_backups_stay() {
    let site = Site::polling(&["npm"]);
    site.add("[storage]\nbackup_dir = \"stick\"\nbackup_every = \"1s\"\nbackup_keep = 2");
    let _simulator = site.simulate(&["npm"]);
    let logger = site.start();
    wait_until("the problem", || {
        site.status()["problems"]
            .to_string()
            .contains("The backup fails")
    });
    site.await_readings("m1", 2);
    std::fs::create_dir(site.path("stick")).unwrap();
    site.write("stick/meterlog.db", "someone else's");
    wait_until(
        "rotation",
        || matches!(&backups(&site)[..], [older, _] if !older.contains("-000001-")),
    );
    wait_until("all to be well", || site.status()["ok"] == true);
    logger.stop();
    assert_eq!(site.read("stick/meterlog.db"), "someone else's");
}

#[test]
fn a_restore_keeps_the_old_database_and_gives_back_the_configuration_without_its_secrets() {
    let site = Site::polling(&["own/meter.toml"]);
    for folder in ["own", "stick"] {
        std::fs::create_dir(site.path(folder)).unwrap();
    }
    site.write("own/meter.toml", "extends = \"base.toml\"");
    site.write("own/base.toml", "extends = \"npm\"");
    site.write("spot.csv", PRICES);
    site.add(SECRETS);
    site.add(SPOT);
    let _simulator = site.simulate(&["npm"]);
    let logger = site.start();
    site.await_readings("m1", 2);
    site.add("[storage]\nbackup_dir = \"stick\"");
    logger.signal(rustix::process::Signal::HUP);
    let backup = format!("stick/{}", wait_for("a backup", || backups(&site).pop()));
    site.await_readings("m1", 2);
    site.fails(&format!("db restore {backup}"), 1, "stop it first");
    logger.stop();
    let all = site.list("export readings");
    let content = std::fs::read(site.path(&backup)).unwrap();
    assert!(!String::from_utf8_lossy(&content).contains("hunter"));

    for (name, bytes) in [
        ("cut.db", &content[..content.len() / 2]),
        ("empty.db", &[]),
        ("text.db", b"text"),
    ] {
        site.write(name, bytes);
        site.fails(&format!("db restore {name}"), 1, "nothing was changed");
    }
    assert_eq!(site.list("export readings"), all);

    let restored = site.json(&format!("db restore {backup}"));
    assert_eq!(
        restored["fill_in"],
        serde_json::json!(["notify.password", "notify.username"])
    );
    let files = restored["files"].as_str().unwrap();
    for name in ["own/meter.toml", "own/base.toml", "spot.csv"] {
        assert_eq!(site.read(&format!("{files}/{name}")), site.read(name));
    }
    assert!(
        site.read(&format!("{files}/meterlog.toml"))
            .contains("password = \"\"\n")
    );
    let then = site.list("export readings");
    assert!(then.len() >= 2 && then.len() < all.len() && all.starts_with(&then));
    site.ok(&format!(
        "db salvage {}",
        restored["replaced"].as_str().unwrap()
    ));
    assert_eq!(site.list("export readings").len(), all.len());
    assert_eq!(std::fs::read(site.path(&backup)).unwrap(), content);
}

#[test]
fn a_backup_that_lacks_a_price_file_holds_the_data_and_is_a_problem_until_it_is_made_again() {
    let site = Site::new(&format!("[storage]\nbackup_dir = \"stick\"\n{SPOT}"));
    std::fs::create_dir(site.path("stick")).unwrap();
    let logger = site.start();
    wait_until("the problem", || {
        site.status()["problems"].to_string().contains("spot.csv")
    });
    assert_eq!(backups(&site).len(), 1);
    site.write("spot.csv", PRICES);
    logger.signal(rustix::process::Signal::HUP);
    wait_until("all to be well", || site.status()["ok"] == true);
    assert_eq!(backups(&site).len(), 2);
}

#[test]
fn a_backup_of_the_released_format_is_restored_unless_it_is_damaged_or_the_disk_is_not_mounted() {
    let site = upgrade::released();
    for name in ["sound.db", "damaged.db"] {
        std::fs::copy(site.path("meterlog.db"), site.path(name)).unwrap();
    }
    let damage = "UPDATE block SET data = zeroblob(length(data))";
    rusqlite::Connection::open(site.path("damaged.db"))
        .unwrap()
        .execute_batch(damage)
        .unwrap();
    site.fails("db restore damaged.db", 1, "nothing was changed");
    site.ok("db restore sound.db");
    upgrade::assert_released_answers(&site);

    let other = Site::new("[storage]\npath = \"usb/meterlog/meterlog.db\"");
    std::fs::create_dir(other.path("usb")).unwrap();
    other.fails(
        &format!("db restore {}", site.path("sound.db").display()),
        1,
        "mount",
    );
    assert!(!other.path("usb/meterlog").exists());
}
