//! Exports that lack positions, a list of places or any place, and ids that are written in several ways.

use serde_json::{Value, json};

use crate::folder::*;

const ANYWHERE: &str = r#"{"id":"q","user":"ana","keywords":["*"],"min_influence":0.5}"#;

fn bare(check_ins: &str) -> Folder {
    Folder::empty().with("friendships.csv", FRIENDSHIPS).with("checkins.csv", check_ins).with("queries.jsonl", ANYWHERE)
}

fn users_and_places(folder: &Folder) -> Value {
    let answer = &folder.run(ASK).records()[0];
    json!([answer["users"], answer["places"]])
}

#[test]
fn positions_the_places_file_and_the_place_column_may_each_be_missing() {
    let usual = json!([["ana", "ben", "zoé"], ["p1", "p2"]]);
    let folder = bare(CHECK_INS);
    assert_eq!(users_and_places(&folder), usual);
    let folder = folder.with("places.csv", "id,keywords\np1,café\np2,café\n");
    assert_eq!(users_and_places(&folder), usual);
    folder.with("queries.jsonl", QUERY).run(ASK).assert_warned(&["max_distance_m", "position"]);

    let one_shop = CHECK_INS.replace("place,", "").replace("p1,", "").replace("p2,", "");
    assert_eq!(users_and_places(&bare(&one_shop)), json!([["ana", "ben", "zoé"], ["here"]]));
    // With several places listed, the column is more likely misnamed than missing.
    bare(&one_shop).with("places.csv", PLACES).run(ASK).assert_refused(&["--column place="]);
}

fn visits_by(users: impl IntoIterator<Item = String>) -> Folder {
    let rows = users.into_iter().map(|user| format!("{user},p1,2026-01-28T19:05:00Z\n"));
    bare(&format!("user,place,time\n{}", String::from_iter(rows)))
}

#[test]
fn cards_that_a_spreadsheet_has_rounded_draw_a_warning() {
    let folder = visits_by((0..30).map(|card| format!("6011000990139{:02}0", card / 3)));
    folder.run(ASK).assert_warned(&["ends in 0", "6011000990139"]);
}

#[test]
fn ids_that_differ_in_case_or_punctuation_draw_a_warning_and_can_be_folded() {
    for (ids, folding) in [(["Ana@x.org", "ana@x.org"], "case"), (["+15550100001", "(555) 010-0001"], "digits")] {
        let folder = visits_by(ids.map(str::to_owned)).without("friendships.csv");
        let users = |flags: &str| folder.run(&format!("check --data . {flags}")).check_ins()["users"].take();
        folder.run(ASK).assert_warned(&[ids[0], ids[1], &format!("--fold-ids {folding}")]);
        assert_eq!([users(""), users(&format!("--fold-ids {folding}"))], [2, 1]);
    }
}

#[test]
fn folding_applies_to_friendships_and_queries_too() {
    let folder = bare(&CHECK_INS.replace("ben", "BEN")).with("friendships.csv", FRIENDSHIPS.replace("zoé", "ZOÉ"));
    let folder = folder.with("queries.jsonl", ANYWHERE.replace("ana", "Ana"));
    assert_eq!(folder.run(&format!("{ASK} --fold-ids case")).records()[0]["users"], json!(["ana", "ben", "zoé"]));
}
