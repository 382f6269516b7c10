//! Lists the files in `config/profiles` and `config/layouts`, so that a new meter or kind of table needs no Rust.

use std::{env, error::Error, fs, path::Path};

fn main() -> Result<(), Box<dyn Error>> {
    list("profiles")?;
    list("layouts")
}

fn list(folder: &str) -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=config/{folder}");
    let mut names = Vec::new();
    for entry in fs::read_dir(format!("config/{folder}"))? {
        let file = entry?.file_name();
        let name = file.to_str().and_then(|file| file.strip_suffix(".toml"));
        names.extend(
            name.filter(|name| !name.starts_with('.'))
                .map(str::to_owned),
        );
    }
    names.sort();
    let entry = |name: &String| {
        let path = format!("/config/{folder}/{name}.toml");
        format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {path:?}))),\n")
    };
    let list = format!("&[\n{}]", String::from_iter(names.iter().map(entry)));
    Ok(fs::write(
        Path::new(&env::var("OUT_DIR")?).join(format!("{folder}.rs")),
        list,
    )?)
}
