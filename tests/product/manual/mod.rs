//! The docs are held to the program.

mod reference;

use std::path::{Path, PathBuf};

use meterlog::{config::Config, import::Layout, meter::catalog};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> Vec<(PathBuf, String)> {
    let docs = std::fs::read_dir(root().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    pages
        .chain([root().join("README.md")])
        .map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
        .collect()
}

#[test]
fn every_toml_example_loads() {
    let mut configurations = 0;
    let mut profiles = 0;
    for (path, text) in pages() {
        for example in text
            .split("```toml\n")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap())
        {
            // A profile and a layout begin with their file names.
            let loaded = if example.starts_with("# my-grid-layout") {
                Layout::parse("example", example).map(drop)
            } else if example.starts_with("# my-") {
                profiles += 1;
                catalog::from_text("example", example).map(drop)
            } else {
                configurations += 1;
                Config::parse(example, &path).map(drop)
            };
            assert_eq!(loaded, Ok(()), "{}:\n{example}", path.display());
        }
    }
    assert!(configurations > 0 && profiles > 0);
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| {
        let words = heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        words.replace(
            |letter: char| !letter.is_alphanumeric() && !"-_".contains(letter),
            "",
        )
    };
    for (path, text) in pages() {
        let links = text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name(file)
            };
            let has_section = || {
                let page = std::fs::read_to_string(&target).unwrap();
                page.lines()
                    .any(|line| line.starts_with('#') && anchor(line) == section)
            };
            assert!(
                target.exists() && (section.is_empty() || has_section()),
                "{}: {link}",
                path.display()
            );
        }
    }
}
