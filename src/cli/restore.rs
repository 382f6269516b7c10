//! `db restore`.

use std::{
    fs,
    os::unix::fs::{MetadataExt, chown},
    path::{Component, Path, PathBuf},
};

use serde_json::{Value, json};

use crate::{
    config::{Config, Keepsake},
    model::{Failure, Result},
    schedule::{SystemClock, WallClock},
    store::{
        Database, LoggerLock,
        disk::{self, Successor},
        sibling,
    },
    upkeep::backups,
};

/// Gives the outcome as a document and in words.
pub fn run(config: &Config, file: &Path) -> Result<(Value, String)> {
    let path = &config.storage.path;
    if !file.is_file() || sibling(file, "") == sibling(path, "") {
        return Err(Failure::input(format!(
            "{} is not a backup; name one from `backup_dir` or `meterlog db backup`",
            file.display()
        )));
    } else if disk::awaits_mount(path) {
        return Err(disk::gone(path));
    } else if LoggerLock::is_held(path) {
        return Err(Failure::runtime(
            "the logger is running; stop it first, with `systemctl stop meterlog`",
        ));
    }
    let _lock = LoggerLock::acquire(path)?;
    let now = SystemClock.now();
    let successor = Successor::of(path);
    successor.discard_draft();
    let keepsakes = copy(file, &successor.draft).map_err(|why| {
        successor.discard_draft();
        let next = "nothing was changed. Check the free space, or try an older backup";
        Failure::runtime(format!(
            "cannot restore {} ({}); {next}",
            file.display(),
            why.message
        ))
    })?;
    let folder = Some(disk::unused_name(path, "files", now)).filter(|_| !keepsakes.is_empty());
    let notes = folder
        .as_ref()
        .map(|folder| write_files(folder, &keepsakes))
        .transpose()?;
    let aside = disk::unused_name(path, "replaced", now);
    let old = path.exists().then_some(&aside);
    // With sudo it would be root's, and the logger could not write it. Nobody else may give a file away, or needs to.
    if let Some(model) = path.ancestors().find_map(|it| it.metadata().ok()) {
        let _ = chown(&successor.draft, Some(model.uid()), Some(model.gid()));
    }
    successor.complete()?;
    successor.put_in_place(&aside)?;

    let mut words = format!(
        "Restored {} as {}. The logger will go on in a new stream, and send it from its start.",
        file.display(),
        path.display()
    );
    if let Some(old) = old.map(|it| it.display()) {
        words += &format!(
            "\nThe database that it replaces is kept. To add the newer readings and invoices in it, run\n  meterlog db salvage {old}"
        );
    }
    words += "\nBefore the next invoice, `meterlog bill --issue` will ask for the last one that was sent.";
    words.extend(notes);
    keepsakes
        .first()
        .into_iter()
        .for_each(|theirs| warn_of_differences(config, theirs));
    let lacks = Vec::from_iter(keepsakes.iter().flat_map(|it| &it.lacks));
    let text = |path: &PathBuf| path.to_string_lossy().into_owned();
    Ok((
        json!({ "replaced": old.map(text), "files": folder.as_ref().map(text), "fill_in": lacks }),
        words,
    ))
}

fn warn_of_differences(config: &Config, theirs: &Keepsake) {
    if let Some(site) = theirs.setting("site.id").filter(|id| *id != config.site.id) {
        tracing::warn!(
            "the backup is of site {site:?}, and this configuration is of {:?}; check that it is the right one",
            config.site.id
        );
    }
    let own = config
        .keepsakes()
        .files
        .first()
        .and_then(|it| it.setting("storage.path"));
    if theirs.setting("storage.path") != own {
        tracing::warn!(
            "the backup's configuration has another `storage.path`. If you put it in place, set that to {}: the logger would \
             otherwise begin an empty database, and number invoices from the start",
            config.storage.path.display()
        );
    }
}

fn copy(file: &Path, draft: &Path) -> Result<Vec<Keepsake>> {
    let backup = Database::open_existing(file)?;
    backup.back_up(draft, &[])?;
    backups::verify(draft)?;
    backup.keepsakes()
}

/// Writes nothing outside `folder`, whatever the paths are. Gives what the user has to do with them.
fn write_files(folder: &Path, keepsakes: &[Keepsake]) -> Result<String> {
    let mut words = format!(
        "\nThe backup's configuration is in {}, and is not in use. If you need it, copy it into place.",
        folder.display()
    );
    for Keepsake {
        path,
        content,
        lacks,
    } in keepsakes
    {
        let is_name = |part: &Component<'_>| matches!(part, Component::Normal(_));
        let is_inside = path
            .components()
            .all(|part| is_name(&part) || part == Component::CurDir);
        let target = folder
            .join(if is_inside { "" } else { "elsewhere" })
            .join(PathBuf::from_iter(path.components().filter(is_name)));
        fs::create_dir_all(target.parent().unwrap_or(folder))
            .and_then(|()| fs::write(&target, content))
            .map_err(|error| {
                Failure::runtime(format!(
                    "cannot write {}: {error}; nothing was restored. Check the free space",
                    target.display()
                ))
            })?;
        if !is_inside {
            words += &format!("\n  {} belongs at {}", target.display(), path.display());
        } else if !lacks.is_empty() {
            words += &format!(
                "\n  Fill in these keys, or the files that they name: {}",
                lacks.join(", ")
            );
        }
    }
    Ok(words)
}
