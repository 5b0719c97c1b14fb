//! The demo, which is the whole daemon on a log in memory.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::Value;

use crate::folder::{ASK, Folder, QUERY};

/// Reads the demo's lines until `enough` has seen what it wants, and then stops it as Ctrl-C would.
fn watch_demo(folder: &Folder, flags: &str, enough: impl FnMut(&String) -> bool) {
    let mut command = folder.command(&format!("demo --listen 127.0.0.1:0 --duration 100s {flags}"));
    let mut demo = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    let seen = lines.find(enough).is_some();
    rustix::process::kill_process(rustix::process::Pid::from_child(&demo), rustix::process::Signal::INT).unwrap();
    lines.for_each(drop);
    assert!(demo.wait().unwrap().success() && seen);
}

#[track_caller]
fn assert_fits(schema: &str, record: &Value) {
    let text = std::fs::read(format!("{}/schemas/{schema}.schema.json", env!("CARGO_MANIFEST_DIR"))).unwrap();
    jsonschema::validate(&serde_json::from_slice(&text).unwrap(), record).unwrap();
}

#[test]
fn communities_in_the_city_form_change_and_dissolve_and_fit_their_schema() {
    let mut kinds = BTreeSet::new();
    watch_demo(&Folder::empty(), "--speed 4d", |line| {
        let change: Value = serde_json::from_str(line).unwrap();
        assert_fits("change", &change);
        kinds.insert(change["type"].to_string());
        kinds.len() == 3
    });
}

#[test]
fn a_folders_history_is_told_in_words() {
    let flags = "--data . --queries queries.jsonl --speed 30d --format text";
    watch_demo(&Folder::cafe(), flags, |line| line.contains("q ") && line.contains("3 regulars at"));
}

#[test]
fn the_demo_ends_by_itself_after_its_duration() {
    Folder::empty().run("demo --listen 127.0.0.1:0 --duration 300ms").assert_warned(&["http://127.0.0.1:"]);
}

#[test]
fn a_query_and_its_answer_fit_their_schemas() {
    assert_fits("query", &serde_json::from_str(QUERY).unwrap());
    assert_fits("answer", &Folder::cafe().run(ASK).records()[0]);
}
