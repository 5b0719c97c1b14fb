//! Corrections and aliases in a data folder.

use serde_json::{Value, json};

use crate::folder::*;

const SALES: &str = "event_id,user,place,time,status,total
1,ana,p1,2026-01-28T19:05:00Z,paid,3.50
2,ben,p1,2026-01-29T19:05:00Z,paid,3.50
3,zoé,p1,2026-01-30T19:05:00Z,paid,3.50
";

#[track_caller]
fn members(folder: &Folder, flags: &str) -> Value {
    folder.run(&format!("{ASK} {flags}")).records()[0]["users"].clone()
}

#[test]
fn the_last_row_of_a_sale_stands() {
    let trio = json!(["ana", "ben", "zoé"]);
    let (void, moved) = ("2,ben,p1,2026-01-29T19:05:00Z,void,3.50\n", "2,dev,p1,2026-01-29T19:05:00Z,paid,3.50\n");
    let (again, other) = ("2,ben,p1,2026-01-27T19:05:00Z,paid,3.50\n", "4,ben,p1,2026-01-29T19:30:00Z,paid,1\n");
    for (later, expected) in [(&[void][..], json!([])), (&[moved], json!([])), (&[void, again], trio.clone())] {
        let folder = Folder::cafe().with("checkins.csv", SALES.to_owned() + &later.concat());
        assert_eq!(members(&folder, "--keep status=paid --corrections"), expected, "{later:?}");
        assert_eq!(members(&folder, "--keep status=paid"), trio);
    }
    let folder = Folder::cafe().with("checkins.csv", [SALES, other, void].concat());
    assert_eq!(members(&folder, "--keep status=paid --corrections --one-visit-per 1d"), trio);
    Folder::cafe().run(&format!("{ASK} --corrections")).assert_refused(&["checkins.csv", "event_id"]);
}

#[test]
fn a_refund_is_kept_out_by_a_comparison() {
    let folder = Folder::cafe().with("checkins.csv", SALES.replace("05:00Z,paid,3.50\n3", "05:00Z,paid,-3.50\n3"));
    assert_eq!(members(&folder, "--keep total>=0"), json!([]));
    assert_eq!(members(&folder, "--keep total>=-5,total<10"), json!(["ana", "ben", "zoé"]));
}

#[test]
fn a_new_card_and_a_renumbered_store_count_for_the_old_ids() {
    let folder = Folder::cafe().with("checkins.csv", SALES.replace("ben,p1", "ben2,p1").replace("zoé,p1", "zoé,107"));
    assert_eq!(members(&folder, ""), json!([]));
    let others: String = (10..40).map(|id| format!("{id},guest{id},p1,2026-01-29T19:05:00Z,paid,1\n")).collect();
    let busier = folder.read("checkins.csv") + &others.replacen("p1", "107", 1);
    Folder::cafe().with("checkins.csv", busier).run(ASK).assert_warned(&["6%", "\"107\"", "place_aliases.csv"]);
    let folder = folder
        .with("aliases.csv", "alias,user\nben2,ben1\nben1,ben\n")
        .with("place_aliases.csv", "alias,place\n107,p1\n");
    let outcome = folder.run(ASK);
    let answer = outcome.records().remove(0);
    assert_eq!([&answer["users"], &answer["places"]], [&json!(["ana", "ben", "zoé"]), &json!(["p1"])]);
    assert_eq!(outcome.err, "");
}

#[test]
fn a_circle_or_an_alias_with_two_users_is_refused_with_its_line() {
    for (rows, words) in [("a,b\nb,a\n", "circle"), ("a,b\na,c\n", "earlier row")] {
        let folder = Folder::cafe().with("aliases.csv", format!("alias,user\n{rows}"));
        folder.run(ASK).assert_refused(&["aliases.csv", "3", words]);
    }
}
