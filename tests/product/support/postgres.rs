use std::{
    os::unix::{fs::PermissionsExt, process::CommandExt},
    process::Command,
};

use rustix::process::Signal;
use tempfile::TempDir;

use super::{Process, free_port, require, wait_until};

/// The server refuses to run as root.
const NOBODY: u32 = 65534;

/// A PostgreSQL of the test's own, on loopback.
pub struct Postgres {
    folder: TempDir,
    port: u16,
    server: Option<Process>,
}

impl Postgres {
    pub fn started() -> Self {
        let mut postgres = Self {
            folder: tempfile::tempdir().unwrap(),
            port: free_port(),
            server: None,
        };
        std::fs::set_permissions(
            postgres.folder.path(),
            std::fs::Permissions::from_mode(0o777),
        )
        .unwrap();
        require(
            postgres
                .program("initdb")
                .args("-D data -U test -A trust -E UTF8 --no-locale --no-sync".split(' ')),
        );
        postgres.start();
        postgres
    }

    fn program(&self, name: &str) -> Command {
        let versions = std::fs::read_dir("/usr/lib/postgresql")
            .expect("PostgreSQL is missing; .ci/run installs it");
        let mut programs = versions.map(|version| version.unwrap().path().join("bin").join(name));
        let mut command = Command::new(programs.find(|path| path.exists()).unwrap());
        command.current_dir(self.folder.path());
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn start(&mut self) {
        let mut server = self.program("postgres");
        server.args([
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-k",
            "",
            "-p",
            &self.port.to_string(),
        ]);
        self.server = Some(Process::spawn(
            &mut server,
            &self.folder.path().join("postgres.log"),
        ));
        wait_until("PostgreSQL", || self.try_query("SELECT").is_ok());
    }

    /// Ends every process of it with no checkpoint, so that the next start is a crash recovery.
    pub fn crash(&mut self) {
        if let Some(mut server) = self.server.take() {
            server.signal(Signal::QUIT);
            server.wait();
        }
    }

    pub fn url(&self) -> String {
        format!("postgres://test@127.0.0.1:{}/postgres", self.port)
    }

    pub fn try_query(&self, sql: &str) -> Result<String, String> {
        let output = self
            .program("psql")
            .args(["-XAt", &self.url(), "-c", sql])
            .output()
            .unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
        if output.status.success() {
            Ok(text(&output.stdout))
        } else {
            Err(text(&output.stderr))
        }
    }

    #[track_caller]
    pub fn query(&self, sql: &str) -> String {
        self.try_query(sql)
            .unwrap_or_else(|error| panic!("{sql}: {error}"))
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.crash();
    }
}
