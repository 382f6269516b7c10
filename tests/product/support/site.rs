use std::{
    collections::HashMap,
    io::Write,
    path::PathBuf,
    process::{Command, Stdio},
};

use serde_json::Value;
use tempfile::TempDir;

use super::{Process, wait_for, wait_until};

pub const BINARY: &str = env!("CARGO_BIN_EXE_meterlog");

pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

/// A folder with a configuration, in which commands run.
pub struct Site {
    folder: TempDir,
}

impl Site {
    pub fn new(more: &str) -> Self {
        let site = Self {
            folder: tempfile::tempdir().unwrap(),
        };
        site.write(
            "meterlog.toml",
            format!("[site]\nid = \"test\"\ntimezone = \"Europe/Rome\"\n{more}\n"),
        );
        site
    }

    /// Meters m1, m2... on one bus, with their energy read every second.
    pub fn polling(profiles: &[&str]) -> Self {
        let site = Self::new(
            "[[job]]\nname = \"fast\"\nschedule = \"* * * * * *\"\ngroups = [\"energy\"]\n[[bus]]\nname = \"rs485\"\nport = \"tty\"\ntimeout = \"2s\"",
        );
        (1..)
            .zip(profiles)
            .for_each(|(address, profile)| site.add_meter(address, profile));
        site
    }

    pub fn add_meter(&self, address: u8, profile: &str) {
        self.add(&format!(
            "[[meter]]\nname = \"m{address}\"\nbus = \"rs485\"\naddress = {address}\nprofile = \"{profile}\""
        ));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn add(&self, toml: &str) {
        writeln!(
            std::fs::File::options()
                .append(true)
                .open(self.path("meterlog.toml"))
                .unwrap(),
            "{toml}"
        )
        .unwrap();
    }

    /// Any program, in this folder; `words` are split at spaces.
    pub fn program(&self, program: &str, words: &str) -> Command {
        let mut command = Command::new(program);
        command
            .args(words.split_whitespace())
            .current_dir(self.folder.path())
            .stdin(Stdio::null());
        command.env_remove("METERLOG_CONFIG").env_remove("RUST_LOG");
        command
    }

    pub fn run(&self, words: &str) -> Outcome {
        let output = self.program(BINARY, words).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Outcome {
            code: output.status.code().unwrap(),
            stdout,
            stderr,
        }
    }

    #[track_caller]
    pub fn ok(&self, words: &str) -> String {
        let outcome = self.run(words);
        assert_eq!(
            outcome.code, 0,
            "{words}: {}{}",
            outcome.stdout, outcome.stderr
        );
        outcome.stdout
    }

    /// Expects this exit code, and an error that holds `part`.
    #[track_caller]
    pub fn fails(&self, words: &str, code: i32, part: &str) {
        let outcome = self.run(words);
        assert!(
            outcome.code == code && outcome.stderr.contains(part),
            "{words}: exit {}: {}",
            outcome.code,
            outcome.stderr
        );
    }

    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{words} --format json"))).unwrap()
    }

    #[track_caller]
    pub fn list(&self, words: &str) -> Vec<Value> {
        self.json(words).as_array().unwrap().clone()
    }

    pub fn status(&self) -> Value {
        let outcome = self.run("status --format json");
        let status: Value =
            serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{}", outcome.stderr));
        assert_eq!(outcome.code, i32::from(status["ok"] == false));
        status
    }

    pub fn spawn(&self, words: &str, log: &str) -> Process {
        Process::spawn(&mut self.program(BINARY, words), &self.path(log))
    }

    /// Serves these profiles at addresses 1, 2... on the port `tty`.
    pub fn simulate(&self, profiles: &[&str]) -> Process {
        let meters: String = (1..)
            .zip(profiles)
            .map(|(address, profile)| format!(" --meter {address}={profile}"))
            .collect();
        let _ = std::fs::remove_file(self.path("tty"));
        let simulator = self.spawn(&format!("simulate --port tty{meters}"), "simulate.log");
        wait_until("the simulator's port", || self.path("tty").exists());
        simulator.owning(self.path("tty"))
    }

    pub fn start(&self) -> Process {
        let logger = self.spawn("run", "logger.log");
        wait_until("the logger", || {
            std::os::unix::net::UnixStream::connect(self.path("meterlog.db.sock")).is_ok()
        });
        logger
    }

    /// Waits for this many more readings of a meter, and gives all of them.
    pub fn await_readings(&self, meter: &str, more: usize) -> Vec<Value> {
        let all = || self.list(&format!("export readings --meter {meter}"));
        let wanted = all().len() + more;
        wait_for("readings", || {
            Some(all()).filter(|readings| readings.len() >= wanted)
        })
    }

    /// Checks that each second is in exactly one reading or gap, and gives the gaps' causes.
    pub fn accounted(&self) -> Vec<String> {
        let seconds = |time: &Value| {
            let time: jiff::Timestamp = time.as_str().unwrap().parse().unwrap();
            time.as_second()
        };
        let mut slots = HashMap::<String, Vec<i64>>::new();
        let gaps = self.list("gaps");
        for reading in self
            .list("export readings")
            .iter()
            .filter(|reading| reading["job"] == "fast")
        {
            slots
                .entry(reading["meter"].to_string())
                .or_default()
                .push(seconds(&reading["time"]));
        }
        for gap in gaps.iter().filter(|gap| gap["slots"] != 0) {
            assert_eq!(
                gap["slots"],
                seconds(&gap["to"]) - seconds(&gap["from"]) + 1,
                "{gap}"
            );
            slots
                .entry(gap["meter"].to_string())
                .or_default()
                .extend(seconds(&gap["from"])..=seconds(&gap["to"]));
        }
        assert!(!slots.is_empty());
        for (meter, mut times) in slots {
            times.sort_unstable();
            assert!(
                times.windows(2).all(|pair| pair[1] == pair[0] + 1),
                "{meter}: {times:?}"
            );
        }
        gaps.iter()
            .map(|gap| gap["cause"].as_str().unwrap().to_owned())
            .collect()
    }
}
