mod api;
mod browser;

use crate::support::{Process, Site, free_port, listening, wait_until};

const ODD_NAME: &str = "<img src=x onerror=alert(1)> & \\ \"co\"";

/// A meter that is polled, and one with an odd name that used 4 kW on 3 and 4 November 2025, but for a silence and a swap.
fn site() -> Site {
    let site = Site::polling(&["ime-nemo-96hd"]);
    site.add(&format!(
        "[[job]]\nname = \"all\"\nschedule = \"*/5 * * * * *\"\ngroups = [\"live\", \"demand\", \"quality\", \"io\"]\n\
         [[meter]]\nname = {ODD_NAME:?}\n[[tariff]]\nname = \"flat\"\ncurrency = \"EUR\"\nenergy = 0.25\n\
         [[tenant]]\nname = \"<b>Ann</b>\"\ntariff = \"flat\"\nmeters = {{ {ODD_NAME:?} = 1 }}"
    ));
    let quarters =
        (0..=192).filter(|quarter| !(21..28).contains(quarter) && !(61..64).contains(quarter));
    import(
        &site,
        quarters.map(|quarter| {
            (
                1_762_124_400 + 900 * quarter,
                if quarter < 64 { 5000 } else { 1 } + quarter,
            )
        }),
    );
    site
}

/// Also has a kiosk behind the odd meter, and an invoice for 3 November.
fn site_with_an_invoice() -> Site {
    let site = site();
    site.add(&format!(
        "[[meter]]\nname = \"kiosk\"\nparent = {ODD_NAME:?}"
    ));
    site.write(
        "kiosk.csv",
        "time,meter,active_import_kwh\n2025-11-03 00:00,kiosk,0\n2025-11-05 00:00,kiosk,48\n",
    );
    site.ok("import kiosk.csv");
    site.ok("bill --from 2025-11-03 --to 2025-11-04 --issue --accept missing");
    site
}

/// Takes seconds since 1970 and kWh.
fn import(site: &Site, levels: impl Iterator<Item = (i64, i64)>) {
    let meter = ODD_NAME.replace('"', "\"\"");
    let row = |(time, kwh)| {
        format!(
            "{},\"{meter}\",{kwh}\n",
            jiff::Timestamp::from_second(time).unwrap()
        )
    };
    site.write(
        "rows.csv",
        format!(
            "time,meter,active_import_kwh\n{}",
            levels.map(row).collect::<String>()
        ),
    );
    site.ok("import rows.csv");
}

fn odd_meter() -> String {
    format!(
        "meter={}",
        form_urlencoded::byte_serialize(ODD_NAME.as_bytes()).collect::<String>()
    )
}

fn serve(site: &Site, more: &str) -> (Process, u16) {
    let port = free_port();
    site.add(&format!("[web]\nlisten = \"127.0.0.1:{port}\"\n{more}"));
    let logger = site.start();
    wait_until("the dashboard", || listening(port));
    (logger, port)
}
