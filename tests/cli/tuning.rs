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
fn the_advice_on_an_empty_result_comes_from_the_rule_that_ended_it() {
    let outcome = Folder::cafe().run(&format!("{DISCOVER} --k 2 --min-user-visits 50"));
    outcome.assert_warned(&["because of min_user_visits", "instead of 50"]);
    assert!(!outcome.err.contains("k 2"), "{}", outcome.err);
}

#[test]
fn places_stand_in_for_keywords_and_the_queries_follow() {
    let folder = Folder::cafe();
    let places = folder.run(DISCOVER).records()[0]["places"].clone();
    let listed: Vec<&str> = places.as_array().unwrap().iter().map(|place| place.as_str().unwrap()).collect();
    let found = folder.run(&format!("discover --data . --places {}", listed.join(","))).records();
    assert_eq!((&found[0]["query"]["places"], &found[0]["query"]["follow"]), (&places, &json!(true)));
    folder
        .run(&format!("{DISCOVER} --each-place"))
        .assert_warned(&[r#""each_place":true"#, "It leaves out no visitor"]);
}

#[test]
fn a_crowd_is_pointed_out_and_the_suggested_query_tells_its_groups_apart() {
    let folder = Folder::empty();
    folder.run("generate --out city");
    let ask = "query --data city --queries queries.jsonl";
    let folder = folder.with("queries.jsonl", r#"{"id":"all","user":"*","keywords":["restaurant"]}"#);
    folder.run(ask).assert_warned(&["hardly tell groups apart"]);
    let suggested = folder.run("discover --data city --keywords restaurant --suggestion-only");
    suggested.assert_warned(&["hardly tell groups apart"]);
    let answered = folder.with("queries.jsonl", suggested.out).run(ask);
    assert!(answered.records().len() >= 10 && !answered.err.contains("warning"), "{}", answered.err);
}

#[test]
fn a_group_shows_its_seed_and_is_explained_by_its_id() {
    let folder = Folder::cafe().with("queries.jsonl", r#"{"id":"all","user":"*","keywords":["café"]}"#);
    let group = &folder.run(ASK).records()[0];
    let seed = group["seed"].as_str().unwrap();
    assert!(folder.run(&format!("{ASK} --format text")).out.contains(&format!(", around {seed}\n")));
    assert!(folder.run(&format!("{ASK} --format csv")).out.contains(&format!(",seed,\"{seed}\",")));
    assert_eq!(folder.run(&format!("{EXPLAIN} --id all~1")).records()[0]["answer"], *group);
    assert_eq!(folder.run(&format!("{EXPLAIN} --user {seed}")).records()[0]["users"][0]["groups"], json!(["all~1"]));
    folder.run(&format!("{EXPLAIN} --id all~9")).assert_refused(&["no group has the id"]);
}

#[test]
fn the_members_that_a_query_follows_can_be_named() {
    let folder = Folder::cafe();
    folder.run(&format!("{EXPLAIN} --following ana,ben")).assert_refused(&["--following", "\"follow\": true"]);
    let folder = folder.with("queries.jsonl", QUERY.replacen('{', r#"{"follow":true,"#, 1));
    let summary = |flags: &str| folder.run(&format!("{EXPLAIN}{flags}")).records()[0]["summary"].to_string();
    assert!(summary("").contains("With no members to follow, the answer is the largest"));
    assert!(summary(" --following ana,ben").contains("The followed community has"));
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

#[test]
fn a_sample_of_many_users_has_their_pairs_too() {
    let (mut friendships, mut check_ins) = (vec!["source,target".to_owned()], vec!["user,place,time".to_owned()]);
    for party in 0..5_500 {
        for member in 0..if party < 1_500 { 4 } else { 2 } {
            friendships.extend((0..member).map(|friend| format!("{party}-{member},{party}-{friend}")));
            check_ins.extend([1, 8].map(|day| format!("{party}-{member},p{},2026-01-0{day}T10:00:00Z", party % 9)));
        }
    }
    let folder =
        Folder::empty().with("friendships.csv", friendships.join("\n")).with("checkins.csv", check_ins.join("\n"));
    let outcome = folder.run("discover --data . --keywords * --suggestion-only");
    outcome.assert_warned(&["in a sample"]);
    assert_eq!(outcome.records()[0]["k"], 2);
}
