use serde_json::{Value, json};

use super::{Process, Site, free_port, http, listening, wait_until};

/// Chromium keeps to loopback with these.
const FLAGS: [&str; 9] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/// Headless Chromium, through WebDriver.
pub struct Browser {
    port: u16,
    session: String,
    _driver: Process,
}

impl Browser {
    pub fn start(site: &Site) -> Self {
        let port = free_port();
        let driver = Process::spawn(
            &mut site.program("chromedriver", &format!("--port={port}")),
            &site.path("driver.log"),
        );
        wait_until("chromedriver", || listening(port));
        // Its sandbox refuses to start as root.
        let flags: Vec<&str> = FLAGS
            .into_iter()
            .chain(
                rustix::process::geteuid()
                    .is_root()
                    .then_some("--no-sandbox"),
            )
            .collect();
        let wanted = json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "ALL" } });
        let mut browser = Self {
            port,
            session: "/session".to_owned(),
            _driver: driver,
        };
        let opened = browser.call("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session = format!("/session/{}", opened["sessionId"].as_str().unwrap());
        browser
    }

    #[track_caller]
    fn call(&self, path: &str, body: Value) -> Value {
        let answer = http::request(
            "POST",
            self.port,
            &format!("{}{path}", self.session),
            &[],
            &body.to_string(),
        );
        assert_eq!(answer.status, 200, "{path} {body}: {}", answer.body);
        serde_json::from_str::<Value>(&answer.body).unwrap()["value"].take()
    }

    pub fn open(&self, port: u16, path: &str) {
        self.call(
            "/url",
            json!({ "url": format!("http://127.0.0.1:{port}{path}") }),
        );
    }

    pub fn emulate(&self, width: u32, scheme: &str) {
        let devtools = |cmd: &str, params| {
            self.call("/goog/cdp/execute", json!({ "cmd": cmd, "params": params }))
        };
        devtools(
            "Emulation.setDeviceMetricsOverride",
            json!({ "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false }),
        );
        devtools(
            "Emulation.setEmulatedMedia",
            json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] }),
        );
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.call(
            "/execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    /// What a reader sees of the first match.
    pub fn text(&self, selector: &str) -> String {
        let text = self.evaluate(&format!(
            "[document.querySelector({selector:?})].find(it => it?.checkVisibility())?.innerText"
        ));
        text.as_str().unwrap_or_default().to_owned()
    }

    pub fn await_text(&self, selector: &str, part: &str) {
        wait_until(&format!("{part:?} in {selector}"), || {
            self.text(selector).contains(part)
        });
    }

    pub fn count(&self, selector: &str) -> u64 {
        self.evaluate(&format!("document.querySelectorAll({selector:?}).length"))
            .as_u64()
            .unwrap()
    }

    /// With a `pointer` that is "mouse" or "touch". It aims at a place, since a refresh may replace the element.
    pub fn press(&self, selector: &str, pointer: &str) {
        let middle = self.evaluate(&format!(
            "[document.querySelector({selector:?})].map(it => (it.scrollIntoView({{ block: 'center' }}), it.getBoundingClientRect()))
             .flatMap(box => [box.x + box.width / 2, box.y + box.height / 2].map(Math.round))"
        ));
        let actions = json!([{ "type": "pointerMove", "x": middle[0], "y": middle[1] }, { "type": "pointerDown", "button": 0 }, { "type": "pointerUp", "button": 0 }]);
        self.call("/actions", json!({ "actions": [{ "type": "pointer", "id": pointer, "parameters": { "pointerType": pointer }, "actions": actions }] }));
    }

    pub fn type_keys(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        self.call(
            "/actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": Vec::from_iter(strokes) }] }),
        );
    }

    /// The console's errors since the last call.
    pub fn errors(&self) -> Vec<Value> {
        let entries = self.call("/se/log", json!({ "type": "browser" }));
        entries
            .as_array()
            .unwrap()
            .iter()
            .filter(|entry| entry["level"] == "SEVERE")
            .cloned()
            .collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        http::request("DELETE", self.port, &self.session, &[], "");
    }
}
