//! `companions`, from files.

use std::collections::HashSet;

use serde_json::json;

use crate::folder::*;

/// The café with no friendships. Ana, Ben and Zoé come together every other day, and Dev comes daily by himself.
fn till() -> Folder {
    let mut rows = String::from("user,place,time\n");
    for day in 1..=20 {
        rows += &format!("dev,p1,2026-01-{day:02}T08:00:00Z\n");
        for (user, second) in [("ana", 10), ("ana", 10), ("ben", 30), ("zoé", 50)].iter().filter(|_| day % 2 == 0) {
            rows += &format!("{user},p1,2026-01-{day:02}T{day:02}:00:{second}Z\n");
        }
    }
    Folder::cafe().without("friendships.csv").with("checkins.csv", rows)
}

#[test]
fn a_till_export_alone_leads_to_a_community() {
    let folder = till();
    // Rounding to the day, which the other commands are told to do, would put Dev with the rest.
    let summary = folder.run("companions --data . --out . --one-visit-per 1d").records().remove(0);
    assert_eq!([&summary["pairs_met"], &summary["pairs"], &summary["users"]], [6, 3, 3]);
    let rows = folder.rows("friendships.csv");
    assert_eq!(rows[0].iter().take(4).collect::<Vec<_>>(), ["ana", "ben", "1", "10"]);
    assert_eq!(folder.run(ASK).records()[0]["users"], json!(["ana", "ben", "zoé"]));
}

#[test]
fn nothing_is_written_unasked() {
    let folder = till();
    folder.run("companions --data .").assert_refused(&["--out", "--brokers"]);
    assert_eq!(folder.run("companions --data . --out . --dry-run").records()[0]["pairs"], 3);
    assert!(!folder.path("friendships.csv").exists());
    let folder = folder.with("friendships.csv", FRIENDSHIPS);
    folder.run("companions --data . --out .").assert_refused(&["friendships.csv", "--force"]);
    assert_eq!(folder.read("friendships.csv"), FRIENDSHIPS);
}

#[test]
fn times_that_are_too_coarse_draw_a_warning() {
    let rows: String = (10..30).map(|day| format!("ana,p1,2026-01-{day}\n")).collect();
    let folder = Folder::empty().with("checkins.csv", format!("user,place,time\n{rows}"));
    folder.run("companions --data . --dry-run").assert_warned(&["on the hour"]);
}

#[test]
#[ignore = "needs the reference folder"]
fn the_companions_found_on_gowalla_are_declared_friends() {
    let Some(reference) = crate::reference::folder() else { return };
    let read = |name| std::fs::read(reference.join("data/gowalla-manhattan").join(name)).unwrap();
    let folder =
        Folder::empty().with("checkins.csv", read("checkins.csv")).with("declared.csv", read("friendships.csv"));
    folder.run("companions --data . --out .").records();
    let pairs = |name| -> HashSet<_> {
        folder
            .rows(name)
            .iter()
            .map(|row| [(&row[0]).min(&row[1]), (&row[0]).max(&row[1])].map(str::to_owned))
            .collect()
    };
    let found = pairs("friendships.csv");
    let declared = found.intersection(&pairs("declared.csv")).count();
    assert!(declared >= 130 && declared * 100 >= 90 * found.len(), "{declared} of {}", found.len());
}
