//! Parquet, xlsx, JSON and GeoJSON. The files in `files/` were written by the tools that their names give.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use super::saved_files::assert_usual_answer;
use crate::folder::*;

/// Times that name no zone are an hour ahead of UTC in these files.
const ASK_IN_PARIS: &str = "query --data . --queries queries.jsonl --time-zone Europe/Paris";

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/cli/data/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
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
    workbook.write_all(format!("<si><t>{}</t></si>", " ".repeat(1 << 20)).repeat(65).as_bytes()).unwrap();
    for (name, content) in [
        ("checkins.csv.gz", gzip),
        ("checkins.xlsx", workbook.finish().unwrap().into_inner()),
        ("checkins.parquet", sample("expanding.parquet")),
    ] {
        cafe_with(name, content).run(&format!("{ASK} --keep note!=")).assert_refused(&[name, "over 64 MB"]);
    }
}

#[test]
fn a_parquet_folder_gives_its_partitions_as_columns_and_a_table_with_a_log_is_refused() {
    let folder = cafe_with("checkins.parquet/place=p1/000000_0", sample("part-p1.parquet"))
        .with("checkins.parquet/place=p2/part-0.parquet", sample("part-p2.parquet"));
    assert_usual_answer(&folder.run(ASK_IN_PARIS), "partitions");
    folder.with("checkins.parquet/_delta_log/0.json", "{}").run(ASK).assert_refused(&["Delta"]);
}

#[test]
fn a_workbooks_merged_cells_epoch_durations_and_formulas_are_not_misread() {
    assert_usual_answer(&cafe_with("checkins.xlsx", sample("checkins-pandas.xlsx")).run(ASK_IN_PARIS), "merged");
    let folder = Folder::cafe().with("t.xlsx", sample("times-openpyxl.xlsx"));
    let check = |sheet| folder.run(&format!("check --data . --table checkins=t.xlsx#{sheet}"));
    for sheet in ["serials --date-format serial", "durations"] {
        assert_eq!(check(sheet).check_ins()["first"], "2026-01-28T18:00:00Z", "{sheet}");
    }
    folder.run(&format!("{ASK} --table checkins=t.xlsx#formulas")).assert_refused(&["no saved value"]);
}

#[test]
fn a_workbooks_cell_of_great_length_is_refused() {
    let mut book = zip::ZipArchive::new(std::io::Cursor::new(sample("checkins-pandas.xlsx"))).unwrap();
    // It does not repeat, or the limit on unpacking would be met first.
    let long = String::from_iter((0..2_200_000_u32).map(|at| format!("{:08x}", at.wrapping_mul(at) % 4093)));
    let parts = Vec::from_iter((0..book.len()).map(|at| {
        let part = book.by_index(at).unwrap();
        let name = part.enclosed_name().unwrap().to_string_lossy().replace('\\', "/");
        (name, std::io::read_to_string(part).unwrap().replace(">dev<", &format!(">{long}<")))
    }));
    cafe_with("checkins.xlsx", zipped(&parts)).run(ASK).assert_refused(&["16 MB"]);
}

#[test]
fn geojson_is_read_as_maps_export_it_or_refused_for_the_true_cause() {
    let feature = |id: &str, geometry| json!({"type": "Feature", "id": id, "properties": {}, "geometry": geometry});
    let point = |lon: f64, lat: f64| json!({"type": "Point", "coordinates": [lon, lat]});
    let places = |first: &str, features: &[serde_json::Value]| {
        let text = format!(r#"{{{first}"type":"FeatureCollection","features":{}}}"#, json!(features));
        Folder::empty().with("checkins.csv", CHECK_INS).with("places.geojson", text).with("queries.jsonl", QUERY)
    };
    let half = |lon: f64| json!([[[lon, -17], [lon * 0.9999, -17], [lon * 0.9999, -17.01], [lon, -17]]]);
    let island = json!({"type": "MultiPolygon", "coordinates": [half(180.0), half(-180.0)]});
    let folder = places(r#""attribution":"us","#, &[feature("p1", island), feature("p2", json!(null))]);
    folder.run(ASK).assert_warned(&["feature 2", "no position"]);
    // Both places are in the answer only if they are near each other.
    let island = json!({"type": "MultiPolygon", "coordinates": [half(180.0), half(-180.0)]});
    let near = r#"{"id":"q","user":"ana","keywords":["*"],"min_influence":0.5,"max_distance_m":20000}"#;
    let folder = places("", &[feature("p1", island), feature("p2", point(179.99, -17.0))]);
    let folder = folder.with("friendships.csv", FRIENDSHIPS).with("queries.jsonl", near);
    assert_usual_answer(&folder.run(ASK), "an island on the date line");

    let mercator = r#""crs":{"type":"name","properties":{"name":"urn:ogc:def:crs:EPSG::3857"}},"#;
    places(mercator, &[feature("p1", point(-8e6, 5e6))]).run(ASK).assert_refused(&["3857"]);
    let second_is_wrong = [feature("p1", point(0.0, 1.0)), feature("p2", point(0.0, 91.0))];
    places("", &second_is_wrong).run(ASK).assert_refused(&["feature 2"]);
    let nameless = json!({"type": "Feature", "properties": {"a": 1}, "geometry": point(0.0, 1.0)});
    places("", &[nameless]).run(ASK).assert_refused(&["have no id"]);
}

#[test]
fn dates_are_read_as_mongodb_exports_them() {
    let rows = objects(CHECK_INS).into_iter().map(|mut row| {
        row["time"] = json!({"$date": row["time"]});
        format!("{row}\n")
    });
    assert_usual_answer(&cafe_with("checkins.jsonl", String::from_iter(rows)).run(ASK), "$date");
}
