//! Parquet, xlsx, JSON and GeoJSON. The files in `files/` were written by the tools that their names give.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::folder::*;
use crate::saved_files::assert_usual_answer;

/// Times that name no zone are an hour ahead of UTC in these files.
const ASK_IN_PARIS: &str = "query --data . --queries queries.jsonl --time-zone Europe/Paris";

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/cli/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The café, with one of its tables in another format.
fn cafe_with(name: &str, content: impl AsRef<[u8]>) -> Folder {
    Folder::cafe().without(&format!("{}.csv", name.split('.').next().unwrap())).with(name, content)
}

/// The rows of a CSV table as JSON objects.
fn objects(table: &str) -> Vec<serde_json::Value> {
    let mut rows = table.lines().map(|line| line.split(','));
    let headings: Vec<_> = rows.next().unwrap().collect();
    let value = |cell: &str| serde_json::from_str(cell).unwrap_or(json!(cell));
    rows.map(|cells| headings.iter().zip(cells).map(|(heading, cell)| (*heading, value(cell))).collect()).collect()
}

#[test]
fn what_each_tool_writes_gives_the_same_answer() {
    for name in [
        "checkins-pyarrow.parquet",
        "checkins-int96.parquet",
        "checkins-nested.parquet",
        "checkins-polars.parquet",
        "checkins-pandas.jsonl",
        "checkins-xlsxwriter.xlsx",
        "places-duckdb.parquet",
        "friendships-pandas.parquet",
    ] {
        let (table, extension) = (name.split('-').next().unwrap(), name.rsplit('.').next().unwrap());
        assert_usual_answer(&cafe_with(&format!("{table}.{extension}"), sample(name)).run(ASK_IN_PARIS), name);
    }
}

#[test]
fn parquet_ids_keep_their_digits_or_are_refused() {
    let folder = Folder::empty().with("ids", sample("ids.parquet"));
    let ids = |heading| {
        let (options, mut ids) = (regulars::ReadOptions::default().column("user", heading).unwrap(), String::new());
        let read = regulars::read_check_ins(folder.path("ids"), &options, |it| {
            ids = format!("{} {}", it.user, it.place);
            Ok::<_, regulars::FileError>(())
        });
        read.map(|()| ids).map_err(|error| error.problem)
    };
    assert_eq!(ids("user").unwrap(), "18446744073709551615 7");
    assert_eq!(ids("uuid").unwrap(), "00000000-0000-0000-0000-0000000000ff 7");
    assert_eq!(ids("whole").unwrap(), "42 7");
    assert!(ids("rounded").unwrap_err().contains("has rounded"));
}

#[test]
fn parquet_may_be_a_folder_of_parts_or_come_through_a_pipe() {
    let folder = Folder::cafe().without("checkins.csv");
    std::fs::create_dir_all(folder.path("checkins.parquet/day=1")).unwrap();
    let folder = folder
        .with("checkins.parquet/_SUCCESS", "")
        .with("checkins.parquet/day=1/part-0.parquet", sample("checkins-int96.parquet"))
        .with("checkins.parquet/part-1.parquet", sample("checkins-polars.parquet"));
    assert_eq!(folder.run("check --data . --time-zone UTC").records()[0]["check_ins"]["count"], 10);
    let folder = folder.with("checkins.parquet/part-2.parquet", sample("ids.parquet"));
    folder.run(ASK).assert_refused(&["part-2.parquet", "other columns"]);

    if cfg!(unix) {
        let mut command = folder.command(&format!("{ASK} --table checkins=/dev/stdin"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(&sample("checkins-int96.parquet")).unwrap();
        assert!(
            String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap().contains(r#"["ana","ben","zoé"]"#)
        );
    }
}

#[test]
fn a_workbook_may_hold_every_table_and_sheets_are_found_by_their_columns() {
    let folder = Folder::empty().with("queries.jsonl", QUERY).with("shop.xlsx", sample("shop-openpyxl.xlsx"));
    let tables = "--table checkins=shop.xlsx,places=shop.xlsx,friendships=shop.xlsx#friends";
    let outcome = folder.run(&format!("{ASK_IN_PARIS} {tables}"));
    assert_usual_answer(&outcome, "one workbook");
    assert_eq!(outcome.err, "");
    folder.run(&format!("{ASK} {tables}x")).assert_refused(&["no sheet \"friendsx\"", "\"Stores\""]);
}

#[test]
fn a_sheet_that_is_left_unread_is_named_and_a_bad_cell_has_its_row() {
    let folder = cafe_with("checkins.xlsx", sample("checkins-xlsxwriter.xlsx"));
    folder.run(ASK).assert_warned(&["only the sheet \"January\"", "\"Damaged\"", "FILE#SHEET"]);
    let outcome = folder.run(&format!("{ASK} --table checkins=checkins.xlsx#Damaged --skip-bad-rows"));
    outcome.assert_warned(&["2 bad rows of 3", "line 4: column `user`", "rounded", "line 5", "missing value"]);
}

#[test]
fn json_may_be_saved_in_any_usual_way() {
    for (name, table) in TABLES {
        let rows = objects(table);
        let lines: String = rows.iter().map(|row| format!("{row}\n")).collect();
        let forms: [(&str, Vec<u8>); 8] = [
            ("jsonl", lines.clone().into()),
            ("jsonl", lines.replace('}', r#","tip":NaN}"#).into()),
            ("jsonl.gz", gzipped(&lines)),
            ("ndjson", format!("\u{feff}\r\n{}", lines.replace('\n', "\r\n\r\n")).into()),
            ("jsonl", format!("\u{feff}{lines}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
            ("json", json!(rows).to_string().into()),
            ("json", format!("{:#}", json!(rows)).into()),
            ("txt", rows.iter().map(|row| format!("{row:#}")).collect::<String>().into()),
        ];
        for (extension, content) in forms {
            let name = name.replace("csv", extension);
            assert_usual_answer(&cafe_with(&name, &content).run(ASK), &format!("{name} {content:?}"));
        }
    }
}

#[test]
fn a_json_field_counts_however_late_it_first_appears_and_however_long_the_line() {
    let visit =
        json!({"order": {"note": "a \"}\" or a \\"}, "user": {"id": "ana"}, "place": "p1", "time": 1_769_799_900});
    let mut rows = vec![visit; 4_000];
    rows.push(json!({"order": {"void": true}, "user": {"id": "ben"}, "place": "p1", "time": 1}));
    let folder = cafe_with("checkins.json", json!(rows).to_string());
    let summary = folder.run("check --data . --keep order.void!=true").records().pop().unwrap();
    assert_eq!([&summary["check_ins"]["count"], &summary["check_ins"]["users"]], [4_000, 1]);
}

#[test]
fn a_broken_json_line_is_one_bad_row() {
    let lines: String = objects(CHECK_INS).iter().map(|row| format!("{row}\n")).collect();
    for broken in [r#"{"user":"a"#, r#"{"user":"a","#, "{'user':'a'}", "done", "7"] {
        let folder = cafe_with("checkins.jsonl", format!("\n{broken}\n{lines}"));
        folder.run(ASK).assert_refused(&["checkins.jsonl, line 2", "not a JSON object"]);
        assert_usual_answer(&folder.run(&format!("{ASK} --skip-bad-rows")), broken);
    }
    let cut_short = format!("[{}", lines.replace('\n', ","));
    cafe_with("checkins.json", cut_short).run(&format!("{ASK} --skip-bad-rows")).assert_refused(&["cut short"]);
}

#[test]
fn places_may_be_geojson_points_or_areas() {
    let square = [[-74.001, 40.709], [-73.999, 40.709], [-73.999, 40.711], [-74.001, 40.711], [-74.001, 40.709]];
    let features = json!([
        {"type": "Feature", "id": 0, "properties": {"id": "p1", "tags": ["tea", "café"], "features": ["wifi"]},
            "geometry": {"type": "Point", "coordinates": [-74.0, 40.7, 12.0]}},
        {"type": "Feature", "id": 1, "properties": {"id": "p2", "tags": "café"},
            "geometry": {"type": "Polygon", "coordinates": [square]}},
    ]);
    let collection = json!({"type": "FeatureCollection", "name": "shops", "features": features, "bbox": [0, 0, 1, 1]});
    for text in [
        collection.to_string(),
        format!("{collection:#}"),
        collection.to_string().replace("[-74.0,40.7,", r#"["-74.0","40.7","#),
        json!({"features": features, "type": "FeatureCollection"}).to_string(),
        format!("\x1e{}\n\x1e{}\n", features[0], features[1]),
        collection
            .to_string()
            .replace(r#""id":"p"#, r#""code":"p"#)
            .replace(r#"id":0"#, r#"id":"p1""#)
            .replace(r#"id":1"#, r#"id":"p2""#),
    ] {
        let folder = cafe_with("places.geojson", &text);
        assert_usual_answer(&folder.run(ASK), &text);
        let network = regulars::load_network(folder.path(""), &Default::default()).unwrap();
        assert_eq!(network.distance_m("p1", "p2").unwrap().floor(), 1234.0);
    }
}

#[test]
fn csv_is_read_before_a_workbook_beside_it() {
    let outcome = Folder::cafe().with("places.xlsx", "an older copy").run(ASK);
    assert_usual_answer(&outcome, "both");
    outcome.assert_warned(&["--table places=places.xlsx"]);
}

#[test]
fn a_damaged_file_is_refused_by_name_and_causes_no_panic() {
    cafe_with("checkins.parquet", sample("checkins-brotli.parquet")).run(ASK).assert_refused(&["Brotli", "zstd"]);
    for name in ["checkins-pyarrow.parquet", "checkins-xlsxwriter.xlsx"] {
        let whole = sample(name);
        cafe_with("checkins.txt", &whole[..whole.len() - 30]).run(ASK).assert_refused(&["checkins.txt", "again"]);
        for at in (8..whole.len()).step_by(whole.len() / 20) {
            let mut damaged = whole.clone();
            damaged[at] ^= 0x55;
            let outcome = cafe_with("checkins.txt", damaged).run(ASK);
            assert!(matches!(outcome.status, Some(0 | 2)) && !outcome.err.contains("panick"), "{at}: {}", outcome.err);
        }
    }
}

#[test]
fn a_file_that_expands_without_end_is_refused_at_the_limit() {
    let mut member = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    member.write_all(format!("ana,p1,1,{}\n", "x".repeat(1 << 20)).as_bytes()).unwrap();
    let gzip = [gzipped("user,place,time,note\n"), member.finish().unwrap().repeat(1_000)].concat();
    let mut workbook = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    workbook.start_file("xl/sharedStrings.xml", zip::write::SimpleFileOptions::default()).unwrap();
    workbook.write_all(&vec![b' '; 65 << 20]).unwrap();
    for (name, content) in [
        ("checkins.csv.gz", gzip),
        ("checkins.xlsx", workbook.finish().unwrap().into_inner()),
        ("checkins.parquet", sample("expanding.parquet")),
    ] {
        cafe_with(name, content).run(&format!("{ASK} --keep note!=")).assert_refused(&[name, "over 64 MB"]);
    }
}
