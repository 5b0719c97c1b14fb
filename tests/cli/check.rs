//! `check`, and settings from a file.

use serde_json::{Value, json};

use crate::folder::*;

const CHECK: &str = "check --data . --queries queries.jsonl";

fn messages(outcome: &Outcome, level: &str) -> Vec<String> {
    let records = outcome.out.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    records.filter(|record| record["type"] == level).map(|record| record["message"].as_str().unwrap().into()).collect()
}

#[test]
fn a_good_folder_is_summed_up() {
    let expected = json!({"type": "summary", "errors": 0, "warnings": 0,
        "network": {"users": 4, "friendships": 5, "places": 3, "keywords": 2, "junctions": 2, "roads": 1},
        "keywords": [["café", 2], ["tea", 1]],
        "check_ins": {"count": 5, "users": 4, "at_unknown_places": 0,
            "first": "2026-01-28T19:05:00Z", "last": "2026-01-30T19:06:00Z"},
        "queries": 1, "topics": null});
    assert_eq!(Folder::cafe().run(CHECK).records(), [expected]);
}

#[test]
fn every_problem_is_reported_at_once() {
    let unknown_seed = QUERY.replace("ana", "anna");
    let outcome = Folder::cafe()
        .with("settings.toml", "histroy = \"7d\"\nhistory = \"7d\"\nclock = \"sun\"\n")
        .with("friendships.csv", "")
        .with("places.csv", format!("{PLACES}p4,north,0,\np5,0,999,\n"))
        .with("checkins.csv", format!("{CHECK_INS}ana,p1,soon\n"))
        .with("queries.jsonl", format!("{{\"id\":\n{unknown_seed}\n{{\"id\":\"r\"}}"))
        .run(&format!("{CHECK} --config settings.toml"));
    outcome.assert_refused(&["9 errors"]);
    let errors = messages(&outcome, "error").join("\n");
    for words in [
        "settings.toml, line 1",
        "settings.toml, line 3",
        "friendships.csv: the file is empty",
        "places.csv, line 5",
        "places.csv, line 6",
        "checkins.csv, line 7",
        "queries.jsonl, line 1",
        "queries.jsonl, line 3",
        "query \"q\": `window`",
    ] {
        assert!(errors.contains(words), "{words} is not in {errors}");
    }
    assert!(messages(&outcome, "warning")[0].contains("\"anna\""));
}

#[test]
fn a_flood_of_bad_rows_is_counted() {
    let outcome = Folder::cafe().with("checkins.csv", format!("{CHECK_INS}{}", "a,b,c\n".repeat(500))).run(CHECK);
    outcome.assert_refused(&["500 errors"]);
    assert!(messages(&outcome, "error")[20].ends_with("and 480 more"));
}

#[test]
fn a_broker_that_does_not_answer_is_named_and_is_not_bad_input() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap().to_string();
    let outcome = Folder::cafe().run(&format!("{CHECK} --brokers {address}"));
    assert_eq!(outcome.status, Some(1));
    assert!(messages(&outcome, "error")[0].contains(&address));
}

#[test]
fn query_takes_the_daemons_settings_file_and_flags_win_over_it() {
    let settings = "data = \".\"\nqueries = \"queries.jsonl\"\ntime_zone = \"+01:00\"\nhistory = \"60d\"\n";
    let folder = Folder::cafe().with("settings.toml", settings).with("checkins.csv", CHECK_INS.replace('Z', ""));
    let at = |flags: &str| folder.run(&format!("query --config settings.toml {flags}")).records()[0]["at"].clone();
    assert_eq!([at(""), at("--time-zone -01:00")], ["2026-01-30T18:06:00Z", "2026-01-30T20:06:00Z"]);
    folder.run("query --data .").assert_refused(&["--queries"]);
}

#[test]
fn the_settings_file_may_be_saved_in_any_usual_way() {
    let settings = "data = \".\"\nqueries = \"queries.jsonl\"\ncolumn = [\"user=Invité\"]\n";
    let utf16 = format!("\u{feff}{settings}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [utf16, encoding_rs::WINDOWS_1252.encode(settings).0.into_owned(), settings.replace('\n', "\r").into()]
    {
        let folder =
            Folder::cafe().with("settings.toml", saved).with("checkins.csv", CHECK_INS.replace("user", "Invité"));
        assert_eq!(folder.run("query --config settings.toml").records()[0]["upper_bound"], 3);
    }
}
