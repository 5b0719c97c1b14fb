//! Times, numbers and ids, as spreadsheets and databases write them.

use proptest::prelude::*;
use regulars::{FileError, ReadOptions};

use crate::folder::Folder;

/// The user and time of each row of a check-ins file, or the error.
fn check_ins(text: &str, options: &ReadOptions) -> Result<Vec<(String, String)>, String> {
    let (folder, mut rows) = (Folder::empty().with("file", text), Vec::new());
    let result = regulars::read_check_ins(folder.path("file"), options, |check_in| {
        rows.push((check_in.user.to_string(), check_in.time.to_string()));
        Ok::<_, FileError>(())
    });
    result.map(|()| rows).map_err(|error| error.problem)
}

/// The first time in a column of times.
fn first_time(column: &[&str], options: &ReadOptions) -> Result<String, String> {
    let rows: String = column.iter().map(|time| format!("u;p;{time}\n")).collect();
    Ok(check_ins(&format!("user;place;time\n{rows}"), options)?.remove(0).1)
}

#[test]
fn every_usual_spelling_of_a_time_is_read() {
    for text in [
        "2026-01-30 19:05:00.000+00",
        "2026-01-30 19:05:00 UTC",
        "2026-01-30 14:05:00.000 -0500",
        "2026-01-31T00:35:00+05:30",
        "2026-01-30T20:05:00+01:00[Europe/Paris]",
        "2026-01-30T14:05-05",
        "2026/01/30 19:05",
        "20260130T190500Z",
        "20260130190500",
        "30.01.2026 19:05:00",
        "30/01/2026 19:05",
        "1/30/26 7:05\u{202f}PM",
        "30-Jan-26 19:05",
        "January 30, 2026 at 7:05 pm",
        "Fri Jan 30 19:05:00 +0000 2026",
        "Fri, 30 Jan 2026 20:05:00 GMT+0100",
        "1769799900",
        "1769799900000",
        "1769799900,0",
    ] {
        assert_eq!(first_time(&[text], &ReadOptions::default()).as_deref(), Ok("2026-01-30T19:05:00Z"), "{text}");
    }
    let apart =
        check_ins("Date,Time,User,Place\n01/02/2026,12:05 AM,u,p\n13/02/2026,1:00,u,p", &ReadOptions::default());
    assert_eq!(apart.unwrap()[0].1, "2026-02-01T00:05:00Z");
}

#[test]
fn what_is_not_surely_a_time_is_refused() {
    for text in
        ["2026-02-30 10:00:00", "2026-01-30 19:05 CST", "19:05", "1.7698E+09", "13:05 PM 1/30/26", "NaN", "#####"]
    {
        assert!(first_time(&[text], &ReadOptions::default()).unwrap_err().contains(text), "{text}");
    }
}

#[test]
fn a_zone_applies_only_to_times_that_name_none() {
    let options = ReadOptions::default().time_zone("America/New_York").unwrap();
    for (text, utc) in [
        ("2026-01-30 14:05:00", "2026-01-30T19:05:00Z"),
        ("2026-07-30 14:05:00", "2026-07-30T18:05:00Z"),
        ("2026-07-30 14:05:00Z", "2026-07-30T14:05:00Z"),
    ] {
        assert_eq!(first_time(&[text], &options).unwrap(), utc);
    }
    assert_eq!(ReadOptions::default().time_zone("New York").unwrap_err().field, "time_zone");
}

#[test]
fn an_ambiguous_date_is_settled_by_its_column_or_a_setting_and_never_guessed() {
    let (unset, set) = (ReadOptions::default(), |format| ReadOptions::default().date_format(format).unwrap());
    assert_eq!(first_time(&["03/04/2026", "13/04/2026"], &unset).unwrap(), "2026-04-03T00:00:00Z");
    assert_eq!(first_time(&["03/04/2026", "04/13/2026"], &unset).unwrap(), "2026-03-04T00:00:00Z");
    assert_eq!(first_time(&["03/04/2026"], &set("mdy")).unwrap(), "2026-03-04T00:00:00Z");
    assert!(first_time(&["03/04/2026", "05/04/2026"], &unset).unwrap_err().contains("--date-format to dmy or mdy"));
    assert!(first_time(&["13/04/2026", "04/13/2026"], &unset).unwrap_err().contains("other way round"));

    assert!(first_time(&["46052.795139"], &unset).unwrap_err().contains("--date-format to serial or epoch"));
    assert_eq!(first_time(&["46052,795139"], &set("serial")).unwrap(), "2026-01-30T19:05:00Z");
    assert_eq!(first_time(&["36000", "100"], &unset).unwrap(), "1970-01-01T10:00:00Z");
}

#[test]
fn ids_that_a_spreadsheet_damaged_are_refused_and_others_are_kept() {
    let user =
        |id: &str, options| check_ins(&format!("user;place;time\n{id};p;1"), options).map(|mut rows| rows.remove(0).0);
    let (usual, verbatim) = (ReadOptions::default(), ReadOptions::default().verbatim_ids(true));
    for id in ["1.2E+17", "1,2E+17", "1e+17", "36,070", "４２", "#N/A"] {
        assert!(user(id, &usual).unwrap_err().contains("--verbatim-ids"), "{id}");
        assert_eq!(user(id, &verbatim).unwrap(), id);
    }
    // A null user is a guest, but a check-in needs its place.
    for id in ["NULL", "NaN"] {
        assert!(
            check_ins(&format!("user;place;time\nu;{id};1"), &usual).unwrap_err().contains("--verbatim-ids"),
            "{id}"
        );
        assert_eq!(user(id, &verbatim).unwrap(), id);
    }
    for id in ["007", "12e45", "Nan", "192.168.100.200", "a.b@example.org", "1.5"] {
        assert_eq!(user(id, &usual).unwrap(), id);
    }
    assert_eq!(user("42.0", &usual).unwrap(), "42");
    assert_eq!(user("=\"007\"", &usual).unwrap(), "007");
}

#[test]
fn a_length_with_two_readings_is_settled_by_its_column_or_a_setting() {
    let metres = |first: &str, second: &str, options: &ReadOptions| {
        let folder = Folder::cafe().with("road_edges.csv", format!("source;target;length\n1;2;{first}\n1;1;{second}"));
        let network = regulars::load_network(folder.path(""), options).map_err(|error| error.problem)?;
        Ok::<_, String>(network.distance_m("p1", "p2").unwrap().round())
    };
    let unset = ReadOptions::default();
    for (first, second, expected) in [
        ("1.234", "58,5", 1234.0),
        ("1.234", "58.5", 1.0),
        ("1,234", "58,5", 1.0),
        ("1.234,4", "5", 1234.0),
        ("1,234.4", "5", 1234.0),
        ("1\u{202f}234,4", "5", 1234.0),
        ("1.234E+03", "5", 1234.0),
    ] {
        assert_eq!(metres(first, second, &unset), Ok(expected), "{first} and {second}");
    }
    assert!(metres("1,234", "58", &unset).unwrap_err().contains("--decimal-mark"));
    assert!(metres("12 km", "58", &unset).unwrap_err().contains("not a number"));
    assert_eq!(metres("1,234", "58", &unset.decimal_mark("point").unwrap()), Ok(1234.0));
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, cases: 1_000, ..ProptestConfig::default() })]

    #[test]
    fn any_text_in_a_time_is_read_or_refused_by_name(
        text in "([0-9]{1,4}|[0-9]{11,20}|[-+/:., TZeé]|Jan|PM|2026-01-30|19:05:00){1,9}",
    ) {
        match first_time(&[&text], &ReadOptions::default()) {
            Ok(time) => prop_assert!(time.parse::<regulars::Time>().is_ok()),
            Err(problem) => prop_assert!(problem.starts_with("column `time`")),
        }
    }
}
