use std::process::Command;

use rustix::process::{getegid, geteuid};

use super::{Site, require};

/// A file system of its own at the site's folder `card`, which is unmounted when this is dropped.
pub struct Card<'a>(&'a Site);

impl<'a> Card<'a> {
    /// The lines of configuration that put the database on the card.
    pub const STORAGE: &'static str = "[storage]\npath = \"card/meterlog.db\"";

    pub fn in_memory(site: &'a Site, size: &str) -> Self {
        Self::mount(site, &format!("-t tmpfs -o size={size} tmpfs"))
    }

    /// An empty ext4 file system in the file `image`.
    pub fn formatted(site: &'a Site, image: &str) -> Self {
        let owner = format!("{}:{}", geteuid().as_raw(), getegid().as_raw());
        require(&mut site.program(
            "/usr/sbin/mkfs.ext4",
            &format!("-q -E root_owner={owner} {image} 32M"),
        ));
        Self::from_image(site, image)
    }

    pub fn from_image(site: &'a Site, image: &str) -> Self {
        Self::mount(site, &format!("-o loop {image}"))
    }

    pub fn remount(&self, option: &str) {
        require(&mut as_root(
            self.0,
            "mount",
            &format!("-o remount,{option} card"),
        ));
    }

    fn mount(site: &'a Site, words: &str) -> Self {
        std::fs::create_dir_all(site.path("card")).unwrap();
        require(&mut as_root(site, "mount", &format!("{words} card")));
        Self(site)
    }
}

impl Drop for Card<'_> {
    fn drop(&mut self) {
        let unmounted = as_root(self.0, "umount", "--lazy card")
            .status()
            .is_ok_and(|status| status.success());
        assert!(
            unmounted || std::thread::panicking(),
            "cannot unmount the card"
        );
    }
}

fn as_root(site: &Site, program: &str, words: &str) -> Command {
    if geteuid().is_root() {
        site.program(program, words)
    } else {
        site.program("sudo", &format!("-n {program} {words}"))
    }
}
