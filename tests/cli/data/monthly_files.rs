//! A table in several files: by a pattern, in a folder or an archive, or named again.

use super::saved_files::assert_usual_answer;
use crate::folder::*;

const JANUARY: &str = "user,place,time\nana,p1,2026-01-28T19:05:00Z\nben,p1,2026-01-29T19:05:00Z\n";
/// It has a header of its own.
const LATER: &str = "time;place;user\n2026-01-30T19:05:00Z;p1;zoé\n2026-01-30T19:06:00Z;p2;zoé\n";

fn in_two(first: &str, second: &str) -> Folder {
    Folder::cafe().without("checkins.csv").with(first, JANUARY).with(second, LATER)
}

#[test]
fn every_file_of_a_table_is_read() {
    let folder = in_two("sales/r_1.csv", "sales/r_2.csv");
    for tables in ["sales/r_*.csv", "sales", "sales/r_1.csv --table checkins=sales/r_2.csv"] {
        assert_usual_answer(&folder.run(&format!("{ASK} --table checkins={tables}")), tables);
    }
    assert_usual_answer(&in_two("checkins/1.csv", "checkins/2.csv").run(ASK), "a folder with the table's name");
    folder.run(&format!("{ASK} --table checkins=sales/x_*.csv")).assert_refused(&["no file matches"]);
}

#[test]
fn a_file_that_is_named_twice_counts_once() {
    let folder = in_two("r_1.csv", "r_2.csv");
    let report = folder.run("check --data . --table checkins=r_*.csv,checkins=r_1.csv").records();
    assert_eq!(report[0]["check_ins"]["count"], 4);
}

#[test]
fn an_error_names_the_file_that_it_is_in() {
    let folder = in_two("r_1.csv", "r_2.csv").with("r_3.csv", "user,place,time\nana,p1,soon\n");
    folder.run(&format!("{ASK} --table checkins=r_*.csv")).assert_refused(&["r_3.csv", "line 2"]);
}

#[test]
fn a_column_may_have_another_heading_in_each_file_but_not_two_in_one() {
    let flags = format!("{ASK} --table checkins=r_*.csv --column user=old --column user=new");
    let folder = Folder::cafe().without("checkins.csv");
    let folder = folder.with("r_1.csv", JANUARY.replace("user", "old")).with("r_2.csv", LATER.replace("user", "new"));
    assert_usual_answer(&folder.run(&flags), "two headings");
    let folder = folder.with("r_3.csv", "old,new,place,time\nana,ben,p1,2026-01-28T19:05:00Z\n");
    folder.run(&flags).assert_warned(&["r_3.csv", "names both"]);
}

#[test]
fn a_zip_archive_is_read_as_a_folder() {
    let months = zipped(&[("x/1.csv", JANUARY), ("x/2.csv", LATER), ("__MACOSX/x/._1.csv", "\0\0")]);
    assert_usual_answer(&Folder::cafe().without("checkins.csv").with("checkins.zip", months).run(ASK), "one table");
    let folder = Folder::empty().with("all.zip", zipped(&TABLES)).with("queries.jsonl", QUERY);
    assert_usual_answer(&folder.run("query --data all.zip --queries queries.jsonl"), "every table");
}

#[test]
fn a_file_with_no_header_has_its_columns_by_number() {
    let rows = CHECK_INS.lines().skip(1).map(|row| format!("7 {}\n", row.replace(',', " ")));
    let folder = Folder::cafe().with("checkins.csv", String::from_iter(rows));
    folder.run(ASK).assert_refused(&["NUMBER"]);
    assert_usual_answer(&folder.run(&format!("{ASK} --column user=2,place=3,time=4")), "spaces");
    assert!(folder.run("check --help").out.contains("date"));
}
