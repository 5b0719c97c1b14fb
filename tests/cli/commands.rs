//! `query`, `replay` and `completions`.

use std::process::Stdio;

use serde_json::json;

use crate::folder::*;

const REPLAY: &str = "replay --data . --queries queries.jsonl";

#[test]
fn query_answers_at_the_time_asked_for() {
    let answers = Folder::cafe().run(&format!("{ASK} --at 2026-01-30T19:05:00Z --timing")).records();
    assert_eq!((&answers[0]["upper_bound"], &answers[0]["places"]), (&json!(3), &json!(["p1"])));
    assert!(answers[0]["elapsed_ms"].is_f64());
    Folder::cafe().run(&format!("{ASK} --at 2027-01-01T00:00:00Z")).assert_warned(&["no check-in is in any window"]);
}

#[test]
fn a_query_selects_the_influence_of_its_topic() {
    let friendships = "source,target,influence,Influence_Tea\nana,ben,0.1,80%\nana,dev,0.1,0.6\nben,dev,1,\n";
    let queries = format!("{QUERY}\n{}", QUERY.replace("\"q\"", r#""tea","topic":"tea""#));
    let answers = Folder::cafe().with("friendships.csv", friendships).with("queries.jsonl", queries).run(ASK).records();
    assert_eq!([&answers[0]["users"], &answers[1]["users"]], [&json!([]), &json!(["ana", "ben", "dev"])]);
}

#[test]
fn replay_evaluates_at_multiples_of_the_step_and_at_the_last_check_in() {
    let return_visits = "ana,p1,2026-04-01T08:00:00Z\nben,p1,2026-04-01T09:00:00Z\nzoé,p1,2026-04-01T10:30:00Z\n";
    let folder = Folder::cafe().with("checkins.csv", format!("{CHECK_INS}{return_visits}"));
    let changes = |step: &str| -> Vec<_> {
        let changes = folder.run(&format!("{REPLAY} --step {step}")).records();
        changes.iter().map(|change| format!("{} {}", change["type"], change["at"]).replace('"', "")).collect()
    };
    let last = "formed 2026-04-01T10:30:00Z";
    assert_eq!(changes("1d"), ["formed 2026-01-31T00:00:00Z", "dissolved 2026-02-28T00:00:00Z", last]);
    // Five billion steps, of which it must skip those where nothing enters or leaves a window.
    let exact = ["formed 2026-01-30T19:05:00Z", "changed 2026-01-30T19:06:00Z", "dissolved 2026-02-27T19:05:00Z", last];
    assert_eq!(changes("1ms"), exact);
}

fn renaming_ben(name: &str) -> Folder {
    let cell = format!("\"{}\"", name.replace('"', "\"\""));
    Folder::cafe()
        .with("friendships.csv", FRIENDSHIPS.replace("ben", &cell))
        .with("checkins.csv", CHECK_INS.replace("ben", &cell))
}

#[test]
fn words_tell_what_happened_and_cannot_steer_a_terminal() {
    let folder = renaming_ben("b\x1b[2J");
    let answer = folder.run(&format!("{ASK} --format text")).out;
    assert_eq!(answer, "q: 3 regulars at 2 places\n  who:   ana, b\\u{1b}[2J and zoé\n  where: p1 and p2\n");
    let changes = folder.run(&format!("{REPLAY} --step 1m --format text")).out;
    assert!(changes.ends_with("2026-01-30 19:06:00 UTC  q changed, to 3 regulars at 2 places: they now go to p2\n"));
    assert!(!changes.contains('\x1b'));
}

#[test]
fn ids_in_a_spreadsheet_stay_text() {
    for (id, cell) in [
        ("=1+1", "'=1+1"),
        ("a;＝1+1", "a;'＝1+1"),
        ("@SUM(\"a\",1)", "'@SUM(\"a\",1)"),
        ("007", "'007"),
        ("MARCH1", "'MARCH1"),
        ("b;=1", "b;'=1"),
        ("maya", "maya"),
    ] {
        let sheet = renaming_ben(id).run(&format!("{ASK} --format csv")).out;
        let rows: Vec<_> = csv::Reader::from_reader(sheet.as_bytes()).into_records().map(Result::unwrap).collect();
        assert_eq!(rows.len(), 5);
        assert!(rows.iter().any(|row| *row == vec!["q", "2026-01-30T19:06:00Z", "user", cell, "true", "3"]), "{sheet}");
    }
}

#[test]
fn closed_pipes_end_a_command_quietly() {
    let folder = Folder::cafe().with("queries.jsonl", QUERY.replace("Café", "unknown"));
    for words in [ASK, "completions bash"] {
        let closed = || Stdio::from(std::io::pipe().unwrap().1);
        assert_eq!(folder.command(words).stdout(closed()).stderr(closed()).status().unwrap().code(), Some(0));
    }
}

#[test]
fn completions_know_the_flags() {
    assert!(Folder::empty().run("completions zsh").out.contains("--time-zone"));
}
