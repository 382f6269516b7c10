//! Faults that take records away. They come last, once all that came before has been checked exactly.

use std::os::unix::fs::FileExt;

use meterlog::model::time::HOUR;

use crate::{
    Verdict,
    promises::{self, essence},
    stage::{METERS, Stage},
    story::RECOVERY,
};

const PAGE_BYTES: u64 = 2048;

async fn run_on(stage: &mut Stage) -> Verdict {
    stage.wait(1..HOUR).await;
    stage.boot(0, true);
    stage.wait(RECOVERY..2 * RECOVERY).await;
    stage.require_all_well()?;
    stage.stop().await
}

/// What is not lost is unchanged, what is lost is told, and the intervals do not suffer.
pub async fn bad_page(stage: &mut Stage) -> Verdict {
    let before = promises::records(stage);
    let quarters = METERS.map(|name| promises::quarters(stage, name));
    // Without the settings of the clock, the times of some readings would be wrong, as the event then says.
    let sql = "SELECT name, pageno FROM dbstat WHERE name NOT IN ('clock_setting', 'unscheduled', 'progress')";
    let pages: Vec<(String, i64)> =
        promises::rows(stage, &format!("{sql} AND pagetype <> 'overflow'"));
    let (table, page) = stage.rng.choice(pages).unwrap();
    stage.note(format_args!("page {page} of {table} goes bad"));
    let file = std::fs::File::options()
        .write(true)
        .open(&stage.config.storage.path)
        .unwrap();
    let garbage = [stage.rng.choice([0, 0xFF]).unwrap(); PAGE_BYTES as usize];
    file.write_all_at(&garbage, (page as u64 - 1) * PAGE_BYTES)
        .unwrap();
    drop(file);
    stage.has_loss = true;
    run_on(stage).await?;

    let after = promises::records(stage);
    let repair = after
        .iter()
        .rposition(|record| record["lost_records"].is_number())
        .unwrap();
    let lost = before
        .iter()
        .zip(&after)
        .filter(|(was, is)| essence(was) != essence(is))
        .count();
    let told = after[repair]["lost_records"].as_u64().unwrap() as usize;
    let is_told = lost == told || after[repair]["kind"] == "database_replaced";
    promise!(
        is_told,
        "{lost} records are lost, but the event is {}",
        after[repair]
    );
    promise!(
        table == "block" || lost <= 100,
        "one page of {table} cost {lost} records"
    );
    for (name, was) in METERS.iter().zip(quarters) {
        let is = promises::quarters(stage, name);
        // The newest are worked out again from the readings that are left, and may become estimates.
        let is_kept = |(was, is): (&(i64, i64, String), &(i64, i64, String))| {
            was == is || (lost > 0 && is.2 != "measured")
        };
        promise!(
            was[..was.len() - 1].iter().zip(&is).all(is_kept),
            "the intervals of {name} have changed"
        );
        let total = |quarters: &[(i64, i64, String)]| quarters.iter().map(|it| it.1).sum::<i64>();
        promise!(total(&is) > total(&was), "{name} has lost energy");
    }
    promises::every_slot_is_in_one_record(stage, &after)?;
    promises::all_is_delivered(stage, &after)?;
    promises::is_sound(stage)
}

/// The card is imaged, logs on, and is then replaced by its image.
pub async fn restored_image(stage: &mut Stage) -> Verdict {
    let path = stage.config.storage.path.clone();
    let image = std::fs::read(&path).unwrap();
    run_on(stage).await?;
    stage.note("the image is restored");
    std::fs::write(&path, image).unwrap();
    stage.has_loss = true;
    run_on(stage).await?;
    let records = promises::records(stage);
    promises::every_slot_is_in_one_record(stage, &records)?;
    promises::all_is_delivered(stage, &records)
}
