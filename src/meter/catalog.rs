//! Finds profiles: the built-in ones by name, and users' own by path.

use std::path::Path;

use super::{Profile, load};
use crate::{
    document::{Entry, Node, Place, text},
    model::{Result, did_you_mean},
};

const LARGEST_FILE: u64 = 256 * 1024;
const DEEPEST_EXTENDS: usize = 8;

macro_rules! built_in {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../config/profiles/", $name, ".toml")))),+]
    };
}

/// Where two fit a meter equally well, `identify` takes the earlier.
const BUILT_IN: &[(&str, &str)] = built_in![
    "ime-conto-d4pt",
    "ime-conto-d4pt-mid",
    "ime-nemo-96hd",
    "ime-nemo-96hd-wh",
    "npm",
    "npm-tariff",
    "elcontrol-dmm3",
    "elcontrol-star3",
    "elcontrol-star3-harmo",
    "elcontrol-ed39din",
    "elcontrol-legacy",
    "elcontrol-legacy-ed39din",
    "elcontrol-vip-energy",
    "eastron-sdm120",
    "eastron-sdm630",
    "gavazzi-em24",
    "gavazzi-em340",
    "schneider-iem3000",
    "abb-b2x",
];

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
            did_you_mean(name, names())
        )));
    }
    let text = text::read(&path, LARGEST_FILE).map_err(|failure| failure.context(asked_at))?;
    with_parents(
        Node::parse(&path.to_string_lossy(), &text)?,
        path.parent().unwrap_or(folder),
        depth,
    )
}

fn with_parents(own: Node, folder: &Path, depth: usize) -> Result<Node> {
    let Some(node) = own.child("extends") else {
        return Ok(own);
    };
    let mut merged = document(
        Entry {
            key: "extends",
            node,
        }
        .text()?,
        folder,
        &node.place,
        depth + 1,
    )?;
    merged.overlay(own);
    Ok(merged)
}
