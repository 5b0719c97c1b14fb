use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU16, Ordering};

use super::output_of;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/kafka");
/// The ports that each broker may use: its own, its controller's, and those of extra listeners.
const PORTS_EACH: u16 = 6;

/// An Apache Kafka broker on loopback. It ends with the test's process, however that ends.
pub struct Broker {
    /// The first of its ports. Those from `port + 2` to `port + 5` are free for extra listeners.
    pub port: u16,
    /// Its folder.
    pub dir: PathBuf,
    janitor: Child,
}

impl Broker {
    /// The address of the broker that tests share: `$TEST_BROKER` if that is set, or one started on first use.
    pub fn shared() -> String {
        static SHARED: OnceLock<Broker> = OnceLock::new();
        std::env::var("TEST_BROKER")
            .unwrap_or_else(|_| SHARED.get_or_init(|| Self::own(|_, _| String::new())).address())
    }

    /// A broker for one test. `settings` is given its folder and port, and returns extra lines for its properties.
    pub fn own(settings: impl FnOnce(&Path, u16) -> String) -> Self {
        let (dir, port) = (tempfile::tempdir().unwrap().keep(), free_ports());
        std::fs::write(dir.join("extra.properties"), settings(&dir, port)).unwrap();
        // The pipe closes when this process ends, even by a signal.
        let mut janitor = Command::new("sh");
        janitor.args(["-c", r#"trap "" INT TERM; read -r _; "$0" kill "$1"; rm -rf "$1""#, SCRIPT]).arg(&dir);
        let janitor = janitor.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let broker = Self { port, dir, janitor };
        broker.start();
        broker
    }

    /// Its plaintext listener.
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    /// Starts it, or starts it again with the data that it had.
    pub fn start(&self) {
        output_of(Command::new(SCRIPT).arg("start").arg(&self.dir).arg(self.port.to_string()));
    }

    /// Stops it cleanly.
    pub fn stop(&self) {
        output_of(Command::new(SCRIPT).arg("stop").arg(&self.dir));
    }

    /// Stops it as a crash would.
    pub fn kill(&self) {
        output_of(Command::new(SCRIPT).arg("kill").arg(&self.dir));
    }

    /// What one of Kafka's own tools prints.
    pub fn tool(&self, class: &str, words: &str) -> String {
        let mut command = Command::new(SCRIPT);
        output_of(command.args(["tool", class, "--bootstrap-server", &self.address()]).args(words.split(' ')))
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.janitor.wait().ok();
    }
}

/// The first of a run of free ports, from `$TEST_PORTS` on. They lie below those that the system hands out.
fn free_ports() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = std::env::var("TEST_PORTS").map_or(29_000, |text| text.parse().unwrap());
    let is_free = |&port: &u16| (port..port + PORTS_EACH).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok());
    (0..30).map(|_| first + TAKEN.fetch_add(PORTS_EACH, Ordering::Relaxed)).find(is_free).expect("no free ports")
}
