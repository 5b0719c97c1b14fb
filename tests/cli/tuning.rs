//! `discover` and `explain`.

use serde_json::json;

use crate::folder::*;

const DISCOVER: &str = "discover --data . --keywords café";
const EXPLAIN: &str = "explain --data . --queries queries.jsonl";

#[test]
fn a_discovered_query_is_ready_to_ask() {
    let folder = Folder::cafe();
    let found = folder.run(&format!("{DISCOVER} --min-user-visits 50% --max-distance-m 1300")).records();
    assert_eq!((found.len(), &found[0]["users"]), (1, &json!(["ana", "ben", "dev", "zoé"])));
    let queries = folder.run(&format!("{DISCOVER} --min-user-visits 50% --max-distance-m 1300 --queries-only")).out;
    let answers = folder.with("queries.jsonl", queries).run(ASK).records();
    assert_eq!((&answers[0]["query"], &answers[0]["users"]), (&json!("café-ana"), &found[0]["users"]));
}

#[test]
fn discovering_nothing_says_what_to_try() {
    let outcome = Folder::cafe().run("discover --data . --keywords cafe");
    outcome.assert_warned(&["did you mean \"café\"", "No community was found"]);
    assert_eq!(outcome.out, "");
}

#[test]
fn bad_values_are_refused_by_name() {
    let folder = Folder::cafe();
    for (flag, field) in [("--k 1", "`k`"), ("--min-user-visits many", "`min_user_visits`"), ("--limit 0", "`limit`")] {
        folder.run(&format!("{DISCOVER} {flag}")).assert_refused(&[field]);
    }
    folder.run(&format!("{DISCOVER} --index-social-weight 2")).assert_refused(&["from 0 to 1"]);
    folder.run(&format!("{EXPLAIN} --id qq")).assert_refused(&["\"qq\"", "did you mean \"q\""]);
}

#[test]
fn an_explanation_reads_as_words_and_cannot_steer_a_terminal() {
    let folder = Folder::cafe().with("queries.jsonl", QUERY.replace("0.5", "0.78"));
    let words = folder.run(&format!("{EXPLAIN} --user dev --user \x1b[2J --format text")).out;
    for expected in [
        "q: No community, because of k: the seed has 1 friend among the candidates, and with k = 3, 2 are needed.",
        "> k                      0  ",
        "with min_influence 0.75 instead of 0.78: 3 members at 2 places",
        "dev is out, by min_influence: is influenced by 0.25, and 0.78 is needed",
        "\\u{1b}[2J is out, by user",
    ] {
        assert!(words.contains(expected), "expected {expected:?} in {words}");
    }
}

#[test]
fn a_longer_window_is_offered_where_the_visits_are_older() {
    let explained = Folder::cafe().run(&format!("{EXPLAIN} --at 2026-03-15T00:00:00Z")).records();
    assert_eq!(explained[0]["ended_by"]["rule"], "window");
    assert_eq!(explained[0]["relaxations"][0]["changes"], json!([{"field": "window", "from": "30d", "to": "46d"}]));
}
