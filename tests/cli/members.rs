//! `regulars members`.

use serde_json::json;

use crate::folder::{Folder, QUERY};

const MEMBERS: &str = "members --data . --queries queries.jsonl";

fn folder() -> Folder {
    let check_ins = "user,place,time\nana,p1,2026-01-20T10:00:00Z\nana,p1,2026-01-29T10:00:00Z\n\
        ben,p1,2026-01-02T10:00:00Z\nzoé,p1,2026-01-30T10:00:00Z\n";
    let queries = format!("{QUERY}\n{}", r#"{"id":"none","user":"ana","keywords":["tea"],"k":9}"#);
    Folder::cafe()
        .with("friendships.csv", "source,target\nana,ben\nana,zoé\nben,zoé\n")
        .with("checkins.csv", check_ins)
        .with("queries.jsonl", queries)
        .with("users.csv", "id,name\nben,\"=HYPERLINK(\"\"x\"\")\x07\"\n")
}

#[test]
fn each_member_has_a_record_and_a_row_with_the_same_fields() {
    let records = folder().run(MEMBERS).records();
    let ben = json!({
        "query": "q", "user": "ben", "name": "=HYPERLINK(\"x\")\x07", "visits": 1, "last_visit": "2026-01-02T10:00:00Z",
        "lapses_at": "2026-02-01T10:00:00Z", "takes_along": 2, "influence": 1.0, "friends": 2, "usual_gap_days": null,
        "at_risk": true,
    });
    assert_eq!((records.len(), &records[1]), (3, &ben));

    let sheet = folder().run(&format!("{MEMBERS} --format csv")).out;
    let mut reader = csv::Reader::from_reader(sheet.as_bytes());
    assert!(reader.headers().unwrap().iter().eq(ben.as_object().unwrap().keys()));
    let rows: Vec<_> = reader.into_records().map(Result::unwrap).collect();
    assert_eq!([&rows[1][2], &rows[0][2], &rows[0][9]], ["'=HYPERLINK(\"x\")\x07", "", "9"]);
}

#[test]
fn words_warn_of_risk_and_an_earlier_time_has_its_own_members() {
    let words = folder().run(&format!("{MEMBERS} --format text")).out;
    assert!(words.starts_with("q: 3 members; at risk of ending\n") && words.ends_with("none: no community\n"));
    assert!(words.contains("\\u{7} (ben), at risk\n"), "{words}");
    assert_eq!(folder().run(&format!("{MEMBERS} --at 2026-01-21T00:00:00Z")).out, "");
    folder().run(&format!("{MEMBERS} --work 1")).assert_warned(&["\"q\"", "--work"]);
}
