use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::eventually;

/// A running daemon. It is killed when dropped, and shows its log if the test is failing.
pub struct Instance {
    child: Child,
    log: NamedTempFile,
}

impl Instance {
    /// Runs `command` with HTTP on a free port.
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.env("REGULARS_LISTEN", "127.0.0.1:0").stdout(Stdio::null()).stderr(log.reopen().unwrap());
        Self { child: command.spawn().unwrap(), log }
    }

    /// All that it has written to standard error.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into_owned()
    }

    /// The URL of a path, once it is listening.
    pub fn url(&self, path: &str) -> Option<String> {
        let log = self.log();
        let (_, rest) = log.split_once("listening on ")?;
        Some(format!("{}{path}", &rest[..rest.find(['\n', '"', ' '])?]))
    }

    /// The status code and body of a GET, once it is listening.
    pub fn get(&self, path: &str) -> Option<(u16, String)> {
        let url = self.url(path)?;
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let mut response = config.timeout_global(Some(super::PATIENCE)).build().new_agent().get(url).call().ok()?;
        Some((response.status().as_u16(), response.body_mut().read_to_string().ok()?))
    }

    /// Waits until its status passes `check`, and returns that status.
    #[track_caller]
    pub fn until(&mut self, what: &str, check: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || {
            assert_eq!(self.child.try_wait().unwrap(), None, "it ended before {what}");
            serde_json::from_str(&self.get("/v1/status")?.1).ok().filter(&check)
        })
    }

    /// Waits until it has committed all changes up to `clock`.
    #[track_caller]
    pub fn settle(&mut self, clock: &str) -> Value {
        let settled = |status: &Value| status["ready"] == true && status["lag"] == 0 && status["clock"] == clock;
        self.until(&format!("it has settled at {clock}"), settled)
    }

    /// Waits until its log holds `words`.
    #[track_caller]
    pub fn until_logged(&self, words: &str) {
        eventually(&format!("{words:?} in the log"), || self.log().contains(words).then_some(()));
    }

    /// The sum of the series whose name and labels begin with `regulars_` and then `series`.
    pub fn metric(&self, series: &str) -> f64 {
        let (text, prefix) = (self.get("/metrics").unwrap().1, format!("regulars_{series}"));
        let lines: Vec<_> = text.lines().filter(|line| line.starts_with(&prefix)).collect();
        assert!(!lines.is_empty(), "there is no metric {prefix}");
        lines.iter().map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for it to end, and returns its exit status and log.
    #[track_caller]
    pub fn exit(mut self) -> (Option<i32>, String) {
        (eventually("it to end", || self.child.try_wait().unwrap()).code(), self.log())
    }

    /// Stops it with SIGTERM, checks that it ends well, and returns its log.
    #[track_caller]
    pub fn stop(self) -> String {
        self.signal(Signal::TERM);
        let (status, log) = self.exit();
        assert_eq!(status, Some(0), "{log}");
        log
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
        if std::thread::panicking() {
            eprintln!("the log of process {}:\n{}", self.id(), self.log());
        }
    }
}
