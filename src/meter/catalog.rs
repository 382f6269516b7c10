//! Finds profiles: the built-in ones by name, and users' own by path.

use std::path::Path;

use super::{Profile, load};
use crate::{
    document::{Entry, Node, Place, text},
    model::{Result, did_you_mean},
};

const LARGEST_FILE: u64 = 256 * 1024;
const DEEPEST_EXTENDS: usize = 8;

/// Each file in `config/profiles`, by name.
const BUILT_IN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/profiles.rs"));

pub fn names() -> impl Iterator<Item = &'static str> {
    BUILT_IN.iter().map(|(name, _)| *name)
}

pub fn source(name: &str) -> Option<&'static str> {
    BUILT_IN
        .iter()
        .find(|(known, _)| *known == name)
        .map(|(_, text)| *text)
}

pub fn built_in(name: &str) -> Result<Profile> {
    find(name, Path::new("."), &Place::named("profile"))
}

pub fn all() -> Result<Vec<Profile>> {
    names().map(built_in).collect()
}

/// `name` is a built-in profile, or a path that starts at `folder`; `asked_at` is where it was written.
pub fn find(name: &str, folder: &Path, asked_at: &Place) -> Result<Profile> {
    load::profile(name, &document(name, folder, asked_at, 0)?)
}

/// A profile from text that extends only built-in ones.
pub fn from_text(name: &str, text: &str) -> Result<Profile> {
    load::profile(
        name,
        &with_parents(Node::parse(name, text)?, Path::new("/nonexistent"), 0)?,
    )
}

fn document(name: &str, folder: &Path, asked_at: &Place, depth: usize) -> Result<Node> {
    if depth > DEEPEST_EXTENDS {
        return Err(asked_at.error(
            "`extends` goes round in a circle; let one of the files extend a built-in profile",
        ));
    }
    if let Some(text) = source(name) {
        return with_parents(Node::parse(name, text)?, folder, depth);
    }
    let path = folder.join(name);
    if !name.contains(['/', '.']) && !path.is_file() {
        return Err(asked_at.error(format!(
            "there is no profile {name:?}; {}",
            suggestion(name)
        )));
    }
    let text = text::read(&path, LARGEST_FILE).map_err(|failure| failure.context(asked_at))?;
    with_parents(
        Node::parse(&path.to_string_lossy(), &text)?,
        path.parent().unwrap_or(folder),
        depth,
    )
}

/// People type what is printed on the meter, as in `PAC3220`.
fn suggestion(typed: &str) -> String {
    let plain = |text: &str| {
        text.to_lowercase()
            .replace(|letter: char| !letter.is_alphanumeric(), "")
    };
    let wanted = plain(typed);
    let mentions = |profile: &Profile| {
        plain(&profile.name).contains(&wanted) || plain(&profile.description).contains(&wanted)
    };
    let mut found = all().unwrap_or_default();
    found.retain(mentions);
    let hint = match &found[..] {
        [] => did_you_mean(typed, names()),
        [only] => format!("did you mean `{}`?", only.name),
        _ => format!(
            "choose from {}",
            Vec::from_iter(found.iter().map(|it| it.name.as_str())).join(", ")
        ),
    };
    format!("{hint} (`meterlog profiles` lists them all)")
}

fn with_parents(own: Node, folder: &Path, depth: usize) -> Result<Node> {
    let Some(node) = own.child("extends") else {
        return Ok(own);
    };
    let parent = Entry {
        key: "extends",
        node,
    }
    .text()?;
    let mut merged = document(parent, folder, &node.place, depth + 1)?;
    // A serial number of its own must not take the length or function of one that the parent gained later.
    if source(parent).is_some()
        && own
            .child("serial")
            .is_some_and(|serial| serial.child("at").is_some())
    {
        merged.retain_in("serial", |key| key == "hexadecimal");
    }
    merged.overlay(own);
    Ok(merged)
}
