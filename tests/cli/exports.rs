//! Groups and changes, with names, as CSV and in words.

use std::collections::HashMap;

use crate::folder::{ASK, CHECK_INS, Folder};

const REPLAY: &str = "replay --data . --queries queries.jsonl --step 1m";

/// The café, with names, and with these later check-ins.
fn folder(later: &str) -> Folder {
    Folder::cafe()
        .with("users.csv", "id,name\nana,\"=HYPERLINK(\"\"x\"\")\"\nben,\"Ben\x1b[0m\"\n")
        .with("places.csv", "id,lat,lon,keywords,name\np1,40.7,-74.0,café,@Quay\np2,40.71,-74.0,café,\n")
        .with("checkins.csv", format!("{CHECK_INS}{later}"))
}

/// Some cells of each row.
fn columns(sheet: &str, headings: &[&str]) -> Vec<String> {
    let rows = csv::Reader::from_reader(sheet.as_bytes()).into_deserialize::<HashMap<String, String>>();
    let mut lines = Vec::new();
    for row in rows.map(Result::unwrap) {
        assert!(!row.values().any(|cell| cell.starts_with(['=', '@'])), "{row:?}");
        lines.push(headings.iter().map(|&heading| row[heading].as_str()).collect::<Vec<_>>().join(","));
    }
    lines
}

#[test]
fn groups_have_a_row_each_and_names_stay_text() {
    let folder = folder("");
    let sheet = folder.run(&format!("{ASK} --format csv --row-per-group")).out;
    let row = "q,3,ana | ben | zoé,'=HYPERLINK(\"x\") | Ben\x1b[0m | zoé,'@Quay | p2";
    assert_eq!(columns(&sheet, &["query", "user_count", "users", "user_names", "place_names"]), [row]);
    let found = folder.run("discover --data . --keywords café --format csv").out;
    assert_eq!(columns(&found, &["user_count", "places"]), ["4,p1 | p2"]);
    let long = folder.run(&format!("{ASK} --format csv")).out;
    assert_eq!(columns(&long, &["id", "name"])[2..], ["zoé,", "p1,'@Quay", "p2,"]);
    assert!(folder.run(&format!("{ASK} --row-per-group")).err.contains("--format csv"));
}

#[test]
fn changes_say_who_left_and_why_and_those_of_places_alone_can_be_left_out() {
    let folder = folder("zoé,p1,2026-02-28T00:00:00Z\n");
    let sheet = |flags: &str| folder.run(&format!("{REPLAY} --format csv {flags}")).out;
    assert!(columns(&sheet(""), &["seq", "type", "kind", "action", "id"]).contains(&"2,changed,place,added,p2".into()));
    let rows = columns(&sheet("--members-only"), &["seq", "reason", "action", "name", "left_because"]);
    assert_eq!((rows.len(), rows[4].as_str()), (9, "3,no_community,removed,'=HYPERLINK(\"x\"),window"));

    let words = folder.run(&format!("{REPLAY} --members-only --format text")).out;
    assert!(words.lines().count() == 2 && words.contains("go to @Quay (p1)\n"), "{words}");
    assert!(words.contains("Ben\\u{1b}[0m (ben)") && words.ends_with("left (no visit in the window)\n"), "{words}");
}
