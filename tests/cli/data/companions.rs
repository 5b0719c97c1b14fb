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
fn a_new_card_is_not_another_companion_and_a_void_sale_is_no_evidence() {
    let rows = till().read("checkins.csv").replace("ana,p1,2026-01-1", "ana2,p1,2026-01-1");
    let folder = till().with("checkins.csv", &rows).with("aliases.csv", "alias,user\nana2,ana\n");
    assert_eq!(folder.run("companions --data . --dry-run").records()[0]["users"], 3);

    let numbered = || rows.lines().skip(1).enumerate();
    let voids = numbered().filter(|(_, row)| row.starts_with("ben")).map(|(id, row)| format!("{row},{id},void\n"));
    let sales: String = numbered().map(|(id, row)| format!("{row},{id},paid\n")).chain(voids).collect();
    let folder = folder.with("checkins.csv", format!("user,place,time,event_id,status\n{sales}"));
    assert_eq!(folder.run("companions --data . --dry-run --keep status=paid --corrections").records()[0]["users"], 2);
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

/// How many pairs are found in a reference set with its friendships held back, how many of those it has, and all it has.
fn found_in(set: &str, check_ins: &str) -> Option<[usize; 3]> {
    let set = crate::reference::folder()?.join("data").join(set);
    let read = |name| std::fs::read(set.join(name)).unwrap();
    let folder = Folder::empty().with(check_ins, read(check_ins)).with("declared.csv", read("friendships.csv"));
    folder.run("companions --data . --out .").records();
    let pairs = |name| -> HashSet<_> {
        folder
            .rows(name)
            .iter()
            .map(|row| [(&row[0]).min(&row[1]), (&row[0]).max(&row[1])].map(str::to_owned))
            .collect()
    };
    let (found, declared) = (pairs("friendships.csv"), pairs("declared.csv"));
    let counts = [found.len(), found.intersection(&declared).count(), declared.len()];
    println!("found, right and declared: {counts:?}");
    Some(counts)
}

#[test]
#[ignore = "needs the reference folder"]
fn the_companions_found_on_gowalla_are_declared_friends() {
    let Some([found, right, _]) = found_in("gowalla-manhattan", "checkins.csv") else { return };
    assert!(right >= 130 && right * 100 >= 90 * found);
}

#[test]
#[ignore = "needs the reference folder"]
fn most_of_a_chain_s_ties_are_found_and_few_others() {
    let Some([found, right, ties]) = found_in("cafe-chain/clean", "checkins.csv.gz") else { return };
    assert!(right * 100 >= 88 * ties && right * 100 >= 97 * found);
}
