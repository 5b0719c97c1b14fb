//! The names of users and places.

use serde_json::json;

use crate::folder::{ASK, Folder};

const EXPLAIN: &str = "explain --data . --queries queries.jsonl --user ben";
const NAMED_PLACES: &str = "id,lat,lon,keywords,Store Name\np1,40.7,-74.0,café,Quay Café\np2,40.71,-74.0,café,\n";

#[test]
fn explain_gives_names_and_they_cannot_steer_a_terminal() {
    let users = "Customer ID;First Name;Last Name\nana;Ana;Álvarez\nben;B\x1b[2J;\nzoé;;\n";
    let folder = Folder::cafe().with("users.csv", users).with("places.csv", NAMED_PLACES);
    let explanation = &folder.run(EXPLAIN).records()[0];
    let names = json!({"users": {"ana": "Ana Álvarez", "ben": "B\x1b[2J"}, "places": {"p1": "Quay Café"}});
    assert_eq!([&explanation["names"], &explanation["users"][0]["name"]], [&names, &names["users"]["ben"]]);
    let words = folder.run(&format!("{EXPLAIN} --format text")).out;
    assert!(words.contains("where: Quay Café (p1) and p2") && words.contains("B\\u{1b}[2J (ben) is in"), "{words}");
    let summary = folder.run("check --data .").records().pop().unwrap();
    assert_eq!(summary["names"], json!({"users": 2, "users_with_friends": 2, "places": 1}));
}

#[test]
fn a_users_file_without_names_is_passed_over_and_no_message_quotes_a_name() {
    for users in ["ana,Secret\nben,Secret\n", "id,age\nana,30\n", ""] {
        let outcome = Folder::cafe().with("users.csv", users).run(ASK);
        outcome.assert_warned(&["users.csv", "--column name=HEADING"]);
        assert!(!outcome.err.contains("Secret"));
    }
    let outcome = Folder::cafe().with("users.csv", "id,name\nana,Secret\nana,Other Secret\n").run(ASK);
    outcome.assert_refused(&["users.csv", "one row for each id"]);
    assert!(!outcome.err.contains("Secret"));
}
