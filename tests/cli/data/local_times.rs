//! Times as stores write them: in their own zones, on a business day, beside a date, or far in the future.

use regulars::ReadOptions;
use serde_json::{Value, json};

use super::saved_files::assert_usual_answer;
use super::till::visits;
use crate::folder::*;

fn check_ins(folder: &Folder, flags: &str) -> Value {
    folder.run(&format!("check --data . {flags}")).check_ins()
}

#[test]
fn each_place_may_have_its_own_zone() {
    let places = "id,timezone\neast,America/New_York\nwest,Pacific Time (US & Canada)\nmars,Olympus\n";
    let rows = "user,place,time\nana,east,2026-01-28 19:00\nana,west,2026-01-28 19:00\n";
    let folder = Folder::empty().with("places.csv", places).with("checkins.csv", rows);
    let report = check_ins(&folder, "");
    assert_eq!([&report["first"], &report["last"]], ["2026-01-29T00:00:00Z", "2026-01-29T03:00:00Z"]);
    let folder = folder.with("checkins.csv", format!("{rows}ana,mars,2026-01-28 19:00\n"));
    folder.with("queries.jsonl", QUERY).run(ASK).assert_refused(&["Olympus"]);
}

#[test]
fn each_row_may_have_its_own_zone() {
    let read =
        |zone| visits(&format!("user,place,time,Time Zone\nana,p1,2026-07-01 12:00,{zone}\n"), ReadOptions::default());
    for zone in ["Pacific Time (US & Canada)", "Pacific Standard Time", "America/Los_Angeles", "-07:00"] {
        assert_eq!(read(zone).unwrap(), ["ana p1 2026-07-01T19:00:00Z"], "{zone}");
    }
    assert!(read("Olympus").unwrap_err().contains("Olympus"));
}

#[test]
fn a_row_in_the_future_is_passed_over_and_named() {
    let folder = Folder::cafe().with("checkins.csv", format!("{CHECK_INS}ana,p1,2569-01-30T19:05:00Z\n"));
    let outcome = folder.run(ASK);
    outcome.assert_warned(&["line 7", "2569", "future"]);
    assert_usual_answer(&outcome, "a Buddhist year");
}

#[test]
fn a_day_may_start_after_midnight() {
    let rounds = "user,place,time\nana,p1,2026-01-28 23:20\nana,p1,2026-01-29 00:40\n";
    let folder = Folder::cafe().with("checkins.csv", rounds);
    assert_eq!(check_ins(&folder, "--one-visit-per 1d")["last"], "2026-01-29T00:00:00Z");
    assert_eq!(check_ins(&folder, "--one-visit-per 1d --day-starts-at 04:00")["last"], "2026-01-28T04:00:00Z");

    let folder = folder.with("checkins.csv", "user,place,business_date,time\nana,p1,2026-01-28,00:41\n");
    folder.run(ASK).assert_warned(&["--day-starts-at"]);
    assert_eq!(check_ins(&folder, "--day-starts-at 04:00")["first"], json!("2026-01-29T00:41:00Z"));
    let folder = folder.with("checkins.csv", "user,place,business_date,time\nana,p1,2026-01-28,24:41\n");
    assert_eq!(check_ins(&folder, "--day-starts-at 04:00")["first"], json!("2026-01-29T00:41:00Z"));
    folder.run(&format!("{ASK} --day-starts-at dawn")).assert_refused(&["day_starts_at", "04:00"]);
}

#[test]
fn a_time_on_a_dummy_date_or_as_a_duration_is_joined_to_its_date() {
    for time in ["1899-12-30 19:05:00", "1900-01-01T19:05:00", "1970-01-01 19:05:00", "0 days 19:05:00", "PT19H5M"] {
        let rows = format!("user,place,date,time\nana,p1,2026-01-28,{time}\n");
        assert_eq!(visits(&rows, ReadOptions::default()).unwrap(), ["ana p1 2026-01-28T19:05:00Z"], "{time}");
    }
}
