//! Lists the files in `config/profiles` for `meter::catalog`, so that a new meter needs no Rust.

use std::{env, error::Error, fs, path::Path};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=config/profiles");
    let mut names = Vec::new();
    for entry in fs::read_dir("config/profiles")? {
        let file = entry?.file_name();
        let name = file.to_str().and_then(|file| file.strip_suffix(".toml"));
        names.extend(
            name.filter(|name| !name.starts_with('.'))
                .map(str::to_owned),
        );
    }
    names.sort();
    let entry = |name: &String| {
        let path = format!("/config/profiles/{name}.toml");
        format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {path:?}))),\n")
    };
    let list = format!("&[\n{}]", String::from_iter(names.iter().map(entry)));
    Ok(fs::write(
        Path::new(&env::var("OUT_DIR")?).join("profiles.rs"),
        list,
    )?)
}
