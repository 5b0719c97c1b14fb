//! The daemon's settings, and what it says when it cannot start.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use crate::folder::{Folder, Outcome};

/// A server of these tests' own that never answers, and its address.
static SILENT_BROKER: LazyLock<(TcpListener, String)> = LazyLock::new(|| {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
});

fn outcome(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    Outcome { status: output.status.code(), out: String::new(), err: String::from_utf8(output.stderr).unwrap() }
}

fn run(flags: &str) -> String {
    format!("run --data . --queries queries.jsonl --brokers {} --listen 127.0.0.1:0 {flags}", SILENT_BROKER.1)
}

#[test]
fn flags_win_over_variables_and_variables_over_the_file() {
    // The query's window is 30d, so each of these histories is refused by name.
    let folder = Folder::cafe().with("r.toml", "\u{feff}history = \"1d\"\r\n[topics]\r\ncheckins = [\"a\", \"b\"]\r\n");
    folder.run(&run("--config r.toml")).assert_refused(&["history of 1d", "query \"q\""]);
    let with_variable =
        |flags| outcome(folder.command(&run(flags)).env("REGULARS_HISTORY", "2d").env("REGULARS_CONFIG", "r.toml"));
    with_variable("").assert_refused(&["history of 2d"]);
    with_variable("--history 3d").assert_refused(&["history of 3d"]);
}

#[test]
fn every_wrong_setting_is_reported_at_once_with_its_line_and_the_fix() {
    let settings = r#"histroy = "1d"
        clock = "sundial"
        snapshot_interval = 60
        [topics]
        chnages = "x"
        state = "s"
        [kafka]
        sasl.usrname = "me"
        "isolation.level" = "read_uncommitted"
    "#;
    let folder = Folder::cafe().with("r.toml", settings);
    let mut command = folder.command(&run("--config r.toml -X nonsense=1"));
    outcome(command.env("REGULARS_BROKER", "x").env("REGULARS_PORT_8080_TCP", "from Kubernetes")).assert_refused(&[
        "9 settings are wrong",
        "r.toml, line 1: `histroy`: unknown setting; did you mean `history`?",
        "line 2: `clock`: give one of events, wall",
        "line 3: `snapshot_interval`: \"60\" is not a duration",
        "did you mean `topics.changes`?",
        "move `state` above the first table",
        "line 8: `kafka.sasl.usrname`",
        "needs it to be read_committed",
        "did you mean REGULARS_BROKERS?",
        "`kafka.nonsense`",
    ]);
}

#[test]
fn a_secret_is_not_shown_even_in_a_line_that_cannot_be_read() {
    for line in ["\"sasl.password\" = hunter2", "\"sasl.pasword\" = \"hunter2\"", "sasl.password = \"hunter2"] {
        let folder = Folder::cafe().with("r.toml", format!("[kafka]\n{line}"));
        let refusal = folder.run(&run("--config r.toml -X sasl.pasword:hunter2"));
        refusal.assert_refused(&["line 2"]);
        assert!(!refusal.err.contains("hunter2"), "{}", refusal.err);
    }
}

#[test]
fn what_is_missing_or_clashes_is_named() {
    let folder = Folder::cafe();
    folder.run("run --data .").assert_refused(&["--brokers HOST:PORT"]);
    folder.run(&format!("run --brokers {}", SILENT_BROKER.1)).assert_refused(&["give --data"]);
    folder.run(&run("--config nowhere.toml")).assert_refused(&["nowhere.toml"]);
    folder.run(&run("--topics-changes checkins")).assert_refused(&["checkins is named twice"]);
    folder.run(&run("--state queries.jsonl")).assert_refused(&["`state`"]);
    folder.run(&run("--table places=stores.csv")).assert_refused(&["stores.csv"]);
}

#[test]
fn without_a_broker_the_daemon_says_so_and_waits_while_feed_and_watch_give_up() {
    let (folder, address) = (Folder::cafe(), &SILENT_BROKER.1);
    let said = format!("cannot reach the Kafka broker at {address}");
    let spawn =
        |words: &str| folder.command(&format!("{words} --brokers {address}")).stderr(Stdio::piped()).spawn().unwrap();
    let (mut daemon, others) = (spawn("run --data . --listen 127.0.0.1:0"), ["feed checkins.csv", "watch"].map(spawn));
    let mut log = BufReader::new(daemon.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(log.any(|line| line.contains(&said)));
    rustix::process::kill_process(rustix::process::Pid::from_child(&daemon), rustix::process::Signal::TERM).unwrap();
    assert_eq!(daemon.wait().unwrap().code(), Some(0));
    for output in others.map(|child| child.wait_with_output().unwrap()) {
        assert!(
            output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains(&said),
            "{output:?}"
        );
    }
}

#[test]
fn properties_that_one_of_the_clients_cannot_take_are_refused_before_connecting() {
    // It is never spoken to.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (folder, address) = (Folder::cafe(), listener.local_addr().unwrap());
    let oauth = "-X security.protocol=SASL_SSL -X sasl.mechanism=OAUTHBEARER";
    for (flags, words) in [
        ("-X delivery.timeout.ms=120000", "transaction.timeout.ms"),
        ("-X request.required.acks=1", "needs it to be all"),
        ("-X topic.acks=0", "needs it to be all"),
        ("-X max.in.flight=10", "max.in.flight"),
        ("-X message.send.max.retries=0", "retries"),
        ("-X max.poll.interval.ms=1000", "session.timeout.ms"),
        ("-X security.protocol=SSL -X ssl.ca.location=missing.pem", "ssl.ca.location"),
        (oauth, "needs a source of tokens"),
        (&format!("{oauth} -X sasl.oauthbearer.method=oidc"), "token.endpoint.url"),
        (&format!("{oauth} --oauth-token-file a --oauth-token-command b"), "only one"),
        (&format!("{oauth} --oauth-token-file a -X sasl.oauthbearer.extensions=a1=b"), "only letters"),
        ("--oauth-token-file a", "OAUTHBEARER"),
    ] {
        for command in ["check", "run --listen 127.0.0.1:0"] {
            let Outcome { status, out, err } = folder.run(&format!("{command} --data . --brokers {address} {flags}"));
            let said = out + &err;
            assert!(status == Some(2) && said.contains(words), "{flags}: {status:?}: {said}");
        }
    }
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn help_does_not_show_the_registrys_password() {
    let output = Folder::empty().command("run --help").env("REGULARS_SCHEMA_REGISTRY_PASSWORD", "s3cret").output();
    let help = String::from_utf8(output.unwrap().stdout).unwrap();
    assert!(help.contains("REGULARS_SCHEMA_REGISTRY_PASSWORD") && !help.contains("s3cret"));
}
