//! Links release builds with `seldom.ld`.

use std::env::var;

fn main() {
    println!("cargo::rerun-if-changed=src/link");
    let is = |name: &str, value: &str| var(name).is_ok_and(|found| found == value);
    let chosen_linker = ["CARGO_ENCODED_RUSTFLAGS", "RUSTC_LINKER"]
        .map(|name| var(name).unwrap_or_default())
        .concat();
    // GNU ld and LLD take such a script. mold and gold do not; `mold -run` sets MOLD_PATH.
    let takes_script = !["mold", "gold", "wild"]
        .iter()
        .any(|name| chosen_linker.contains(name))
        && var("MOLD_PATH").is_err();
    if is("PROFILE", "release") && is("CARGO_CFG_TARGET_OS", "linux") && takes_script {
        println!(
            "cargo::rustc-link-arg-bins=-T{}/src/link/seldom.ld",
            var("CARGO_MANIFEST_DIR").unwrap_or_default()
        );
    }
}
