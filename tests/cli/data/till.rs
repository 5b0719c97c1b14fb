//! What tills and customer databases export: items, guests, bad rows, split times, and lists in cells.

use regulars::{FileError, ReadOptions};
use serde_json::json;

use crate::folder::*;

/// Each check-in of a file as "user place time", or the error.
pub fn visits(text: &str, options: ReadOptions) -> Result<Vec<String>, String> {
    let (folder, mut rows) = (Folder::empty().with("file", text), Vec::new());
    let result = regulars::read_check_ins(folder.path("file"), &options, |it| {
        rows.push(format!("{} {} {}", it.user, it.place, it.time));
        Ok::<_, FileError>(())
    });
    result.map(|()| rows).map_err(|error| error.problem)
}

#[track_caller]
fn members(folder: &Folder, flags: &str) -> serde_json::Value {
    folder.run(&format!("{ASK} {flags}")).records()[0]["users"].clone()
}

#[test]
fn a_row_for_each_item_draws_a_warning_and_one_visit_per_counts_the_receipt_once() {
    let items = CHECK_INS.lines().skip(1).map(|row| format!("{row}\n{row}\n"));
    let rows = format!("user,place,time\n{}", items.collect::<String>());
    let twice = QUERY.replace("\"min_inf", "\"min_user_visits\":2,\"min_inf");
    let folder = Folder::cafe().with("checkins.csv", &rows).with("queries.jsonl", twice);
    folder.run(ASK).assert_warned(&["50% of rows repeat", "one_visit_per"]);
    assert_eq!(members(&folder, ""), json!(["ana", "ben", "zoé"]));
    assert_eq!(members(&folder, "--one-visit-per 1h"), json!([]));
    assert_eq!(folder.run(&format!("{ASK} --one-visit-per 1h")).err, "");

    // Ana and Ben come back on the same day in New York, which in UTC is the next.
    let folder =
        folder.with("checkins.csv", format!("{rows}ben,p1,2026-01-30T02:00:00Z\nana,p1,2026-01-29T02:00:00Z\n"));
    assert_eq!(members(&folder, "--one-visit-per 1d"), json!(["ana", "ben", "zoé"]));
    assert_eq!(members(&folder, "--one-visit-per 1d --time-zone America/New_York"), json!([]));
}

#[test]
fn guests_are_passed_over_and_counted() {
    let rows = "user,place,time\n,p,junk\nNULL,p,1\n\\N,p,1\n0,p,1\n0.0,p,1\n00,p,1\n";
    assert_eq!(visits(rows, ReadOptions::default().guests(["0"])).unwrap(), ["00 p 1970-01-01T00:00:01Z"]);
    let folder = Folder::cafe().with("checkins.csv", format!("{CHECK_INS},p1,2026-01-29T20:00:00Z\n"));
    folder.run(ASK).assert_warned(&["1 row by guests"]);
}

#[test]
fn one_user_with_much_of_the_data_draws_a_warning() {
    let walk_ins: String = (10..50).map(|minute| format!("-1,p1,2026-01-29T08:{minute}:00Z\n")).collect();
    let folder = Folder::cafe().with("checkins.csv", format!("{CHECK_INS}{walk_ins}"));
    folder.run(ASK).assert_warned(&["\"-1\" has 88%", "--guests"]);
    assert!(!folder.run(&format!("{ASK} --guests -1")).err.contains("warning"));
}

#[test]
fn keep_chooses_rows_by_any_column() {
    let rows = "user,place,time,Event Type,void\na,p,1,Sale,\nb,p,1,Refund,\nc,p,1,Tab,Y\nd,p,1,Tab,NULL\ne,,,View,\n";
    let keep = |conditions: &[&str]| {
        let options = conditions.iter().fold(ReadOptions::default(), |options, it| options.keep(it).unwrap());
        visits(rows, options).map(|rows| rows.iter().map(|row| &row[..1]).collect::<String>())
    };
    assert_eq!(keep(&["event_type=Sale|Tab", "void!=Y"]).unwrap(), "ad");
    assert_eq!(keep(&["void!="]).unwrap(), "c");
    assert!(keep(&["event=Sale"]).unwrap_err().contains("\"time\", \"Event Type\""));
    Folder::cafe()
        .run(&format!("{ASK} --keep place=P1"))
        .assert_warned(&["no check-in is left", "\"p1\" does not match \"P1\""]);
    Folder::cafe().run(&format!("{ASK} --keep place")).assert_refused(&["`keep`", "status=paid"]);
}

#[test]
fn bad_rows_are_skipped_only_on_request_and_then_reported() {
    let folder = Folder::cafe().with("checkins.csv", format!("{CHECK_INS}ana,p1,soon\nana,p1,1,2\n")).with(
        "friendships.csv",
        "source,target,influence,influence_tea\nana,ben,1,\nana,zoé,1,\nben,zoé,1,\nana,dev,1,7\nben,dev,1,\n",
    );
    folder.run(ASK).assert_refused(&["--skip-bad-rows"]);
    let outcome = folder.run(&format!("{ASK} --skip-bad-rows"));
    outcome.assert_warned(&["skipped 2 bad rows of 7", "line 7: column `time`", "line 8: 4 values", "1 bad row of 5"]);
    assert_eq!(outcome.records()[0]["users"], json!(["ana", "ben", "zoé"]));
    let all_bad = folder.with("checkins.csv", "user,place,time\nana,p1,03/04/2026\n");
    all_bad.run(&format!("{ASK} --skip-bad-rows")).assert_refused(&["dmy or mdy", "No row can be read"]);
}

#[test]
fn users_who_are_spelled_two_ways_draw_a_warning_with_the_cause() {
    let with = |name, text: String| Folder::cafe().with(name, text).run(ASK);
    with("friendships.csv", FRIENDSHIPS.replace("ana", "ANA")).assert_warned(&["\"ana\" here is \"ANA\"", "case"]);
    with("friendships.csv", "source,target\n1,2\n".into()).assert_warned(&["no user who checks in has a friend"]);
    with("checkins.csv", CHECK_INS.replace("p1", "P1")).assert_warned(&["the places file has \"p1\"", "case"]);
    with("checkins.csv", CHECK_INS.replace('é', "e\u{301}")).assert_warned(&["accents are encoded differently"]);
    let zeros = Folder::cafe()
        .with("friendships.csv", FRIENDSHIPS.replace("ben", "001"))
        .with("checkins.csv", CHECK_INS.replace("ben", "1"));
    zeros.run(ASK).assert_warned(&["\"1\" here is \"001\"", "leading zeros"]);
    let both = with("checkins.csv", format!("{CHECK_INS}ANA,p1,2026-01-29T00:00:00Z\n"));
    assert!(both.err.contains("--fold-ids case") && !both.err.contains("here is"), "{}", both.err);
}

#[test]
fn a_date_and_a_time_of_day_are_read_as_one_time() {
    for (headings, cells) in [
        ("order_date,order_time", "2026-01-30,19:05"),
        ("date,transaction_time", "30/01/2026,7:05 PM"),
        ("Pickup Time,Pickup Date,birth_date", "19:05:00,20260130,1990-01-01"),
        ("date,time", "2026-01-30 00:00:00,19:05"),
        ("InvoiceDate,total", "1/30/2026 19:05,3"),
    ] {
        let read = visits(&format!("user,place,{headings}\nu,p,{cells}"), ReadOptions::default());
        assert_eq!(read.unwrap(), ["u p 2026-01-30T19:05:00Z"], "{headings}");
    }
    let problem = |cells| visits(&format!("user,place,order_date,order_time\nu,p,{cells}"), ReadOptions::default());
    assert!(problem("2026-01-30x,19:05").unwrap_err().starts_with("column `order_date`: \"2026-01-30x\""));
    assert!(problem("2026-01-30,25:05").unwrap_err().starts_with("column `order_time`: \"25:05\""));
    assert!(problem("2026-01-30,1905").unwrap_err().contains("not a time of day"));
    let with = |text| Folder::cafe().with("checkins.csv", text).run(ASK);
    with("user,place,date,Hour Paid\nana,p1,2026-01-30,19:05").assert_warned(&["--column time=\"Hour Paid\""]);
    with("user,place,date,time\nana,p1,2026-01-30,").assert_warned(&["line 2", "`time` is empty"]);
}

#[test]
fn a_date_as_a_number_has_a_setting_and_a_warning_that_names_it() {
    let read = |format, cell| {
        let options = ReadOptions::default().date_format(format).unwrap().time_zone("+01:00").unwrap();
        visits(&format!("user,place,time\nu,p,{cell}"), options)
    };
    assert_eq!(read("days", "20111").unwrap(), ["u p 2025-01-22T23:00:00Z"]);
    assert_eq!(read("yyyymmdd", "20261020").unwrap(), ["u p 2026-10-19T23:00:00Z"]);
    assert!(read("days", "1769799900").unwrap_err().contains("--date-format days"));
    assert!(read("yyyymmdd", "20261320").unwrap_err().contains("--date-format yyyymmdd"));
    let with = |rows| Folder::cafe().with("checkins.csv", format!("user,place,visit_date\n{rows}")).run(ASK);
    with("ana,p1,20111").assert_warned(&["--date-format days"]);
    with("ana,p1,20261020\nben,p1,0").assert_warned(&["--date-format yyyymmdd"]);
}

#[test]
fn keywords_may_be_absent_or_listed_in_any_usual_way() {
    let folder = Folder::cafe().with("places.csv", "id,lat,lon\np1,40.7,-74.0\np2,40.71,-74.0\n");
    folder.run(ASK).assert_warned(&["--column keywords=HEADING"]);
    assert_eq!(members(&folder.with("queries.jsonl", QUERY.replace("Café", "*")), ""), json!(["ana", "ben", "zoé"]));
    let with = |cell| Folder::cafe().with("places.csv", PLACES.replace("café|tea", cell));
    with("\"tea, café\"").run(ASK).assert_warned(&["--keyword-separator"]);
    assert_eq!(members(&with("\"tea, café\""), "--keyword-separator ,"), json!(["ana", "ben", "zoé"]));
    for cell in [r#""[""tea"",""café""]""#, r#""['tea, hot', 'café']""#, r#""{tea,café}""#] {
        assert_eq!(members(&with(cell), ""), json!(["ana", "ben", "zoé"]), "{cell}");
    }
}

#[test]
fn friends_in_one_cell_are_read_as_a_list_or_named_as_the_cause() {
    let rows = "ana,\"ben, zoé\"\nben,['zoé']\ndev,None\n";
    let with = |headings| Folder::cafe().with("friendships.csv", format!("{headings}\n{rows}"));
    assert_eq!(members(&with("user_id,friends"), ""), json!(["ana", "ben", "zoé"]));
    with("source,target").run(ASK).assert_warned(&["line 2", "\"ben, zoé\"", "--column friends=\"target\""]);
    assert_eq!(members(&with("source,target"), "--column friends=target"), json!(["ana", "ben", "zoé"]));
}

#[test]
fn flags_add_to_the_lists_of_the_settings_file() {
    let folder = Folder::cafe()
        .without("checkins.csv")
        .with("Sales, May.csv", CHECK_INS.replace("user,place", "Card,Till"))
        .with("settings.toml", "column = [\"user=Card\", \"place=Card\"]\ntable = [\"checkins=Sales, May.csv\"]");
    folder.run(ASK).assert_refused(&["--table checkins=FILE", "Sales, May.csv"]);
    assert_eq!(members(&folder, "--config settings.toml --column place=Till"), json!(["ana", "ben", "zoé"]));
}

#[test]
fn at_takes_any_time_that_a_file_may_hold() {
    let folder = Folder::cafe();
    for flags in [
        "2026-01-31",
        "20260131",
        "31/01/2026",
        "2026-01-31T01:00 --time-zone +01:00",
        "46053 --date-format serial",
        "1769817600 --date-format serial",
    ] {
        assert_eq!(folder.run(&format!("{ASK} --at {flags}")).records()[0]["at"], "2026-01-31T00:00:00Z", "{flags}");
    }
    folder.run(&format!("{ASK} --at 01/02/2026")).assert_refused(&["--at", "dmy or mdy"]);
}

#[test]
fn a_folder_with_no_friendships_gives_empty_answers_that_point_to_companions() {
    let outcome = Folder::cafe().without("friendships.csv").run(ASK);
    outcome.assert_warned(&["regulars companions"]);
    assert_eq!(outcome.records()[0]["users"], json!([]));
}

#[test]
fn an_event_id_may_be_several_columns_and_check_counts_the_duplicates() {
    let rows = ["ana,p1,1,a,1", "ben,p1,1,a,1", "ana,p2,1,a,1", "ana,p1,1,a,1", "ana,p1,2,b,1", "ana,p1,3,,1"];
    let rows = rows.join("\n");
    let folder = Folder::cafe().with("checkins.csv", format!("user,place,time,till,receipt\n{rows}"));
    let duplicates = |flags: &str| {
        let report = folder.run(&format!("check --data . --date-format epoch {flags}")).records();
        report[report.len() - 1]["check_ins"]["duplicates"].as_u64().unwrap_or(0)
    };
    assert_eq!(duplicates(""), 0);
    assert_eq!(duplicates("--column event_id=receipt"), 3);
    assert_eq!(duplicates("--column event_id=till --column event_id=receipt"), 1);
}

#[test]
#[ignore = "needs the reference folder"]
fn a_coffee_chains_files_load_as_they_are_and_each_trap_names_its_fix() {
    let Some(reference) = crate::reference::folder() else { return };
    let mut settings = format!("data = {:?}\n", reference.join("data/formats/coffee-chain").canonicalize().unwrap());
    let check = |settings: &str| Folder::empty().with("settings.toml", settings).run("check --config settings.toml");
    for (fixes, lines) in [
        (&["--table places=FILE"][..], r#"table = ["checkins=receipts.csv", "places=sales_outlet.csv"]"#),
        (&["--column id=", "--column place="], r#"column = ["id=sales_outlet_id", "place=sales_outlet_id"]"#),
        (
            &["--column keywords=", "--skip-bad-rows", "--time-zone", "--guests", "--one-visit-per", "companions"],
            "skip_bad_rows = true\ntime_zone = 'America/New_York'\nguests = [0]\none_visit_per = '1h'",
        ),
    ] {
        let Outcome { out, err, .. } = check(&settings);
        assert!(fixes.iter().all(|fix| out.contains(fix) || err.contains(fix)), "{fixes:?} in {out}{err}");
        settings += &format!("{lines}\n");
    }
    let summary = check(&settings).records().pop().unwrap();
    assert_eq!(summary["check_ins"]["count"], 24_859);
    assert_eq!(summary["check_ins"]["left_out"], json!({"guests": 25_033, "filtered": 0, "bad": 2}));
}
