//! Whole files, as people and their programs save them.

use encoding_rs::{GBK, WINDOWS_1251, WINDOWS_1252};
use proptest::prelude::*;
use regulars::{FileError, ReadOptions};
use serde_json::json;

use crate::folder::*;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn each_line(text: &str, change: impl Fn(&str) -> String) -> Vec<u8> {
    text.lines().map(|line| change(line) + "\n").collect::<String>().into()
}

#[track_caller]
pub fn assert_usual_answer(outcome: &Outcome, form: &str) {
    assert_eq!(outcome.status, Some(0), "{form}: {}", outcome.err);
    let expected = json!({"query": "q", "at": "2026-01-30T19:06:00Z", "users": ["ana", "ben", "zoé"],
        "places": ["p1", "p2"], "optimal": true, "upper_bound": 3});
    assert_eq!(outcome.records(), [expected], "{form}");
}

#[test]
fn every_way_of_saving_each_table_gives_the_same_answer() {
    type Save = fn(&str) -> Vec<u8>;
    let forms: [(&str, Save); 21] = [
        ("byte-order mark", |text| format!("\u{feff}{text}").into()),
        ("Excel's Unicode text", |text| utf16(&format!("\u{feff}{text}").replace(',', "\t"), u16::to_le_bytes)),
        ("UTF-16 with no mark", |text| utf16(text, u16::to_be_bytes)),
        ("Windows-1252", |text| WINDOWS_1252.encode(text).0.into()),
        ("gzip in two members", |text| [gzipped(&text[..5]), gzipped(&text[5..])].concat()),
        ("semicolons and decimal commas", |text| text.replace(',', ";").replace('.', ",").into()),
        ("CR LF", |text| text.replace('\n', "\r\n").into()),
        ("CR", |text| text.replace('\n', "\r").into()),
        ("no last line end", |text| text.trim_end().into()),
        ("titles", |text| format!("sep=,\n\"Export, 30 Jan\nBy:,the shop,,,,,\n\n{text}").into()),
        ("empty rows", |text| text.replace('\n', "\n\n  \n,,\n").into()),
        ("code fence", |text| format!("```csv\n{text}```\n").into()),
        ("header repeated", |text| format!("{}\n\u{feff}{text}", text.lines().next().unwrap()).into()),
        ("capitals in the header", |text| text.replacen(&text[..10], &text[..10].to_uppercase(), 1).into()),
        ("all quoted", |text| each_line(text, |line| format!("\"{}\"", line.replace(',', "\", \"")))),
        ("padding", |text| text.replace(',', " ,\u{a0}").replace('\n', "\0\n").into()),
        ("trailing separator", |text| text.replace('\n', ",\n").into()),
        ("columns reversed", |text| each_line(text, |line| line.rsplit(',').collect::<Vec<_>>().join(","))),
        ("a column of notes", |text| each_line(text, |line| format!("{line},\"two\r\n\"\"lines\"\", here\""))),
        ("an unused column in GBK", |text| {
            text.lines().flat_map(|l| [l.as_bytes(), b",\xb2\xe8\xb9\xdd\n"].concat()).collect()
        }),
        ("typographic minus", |text| text.replace(",-", ",\u{2212}").into()),
    ];
    for (form, save) in forms {
        for (name, text) in TABLES {
            assert_usual_answer(&Folder::cafe().with(name, save(text)).run(ASK), &format!("{name}, {form}"));
        }
    }
}

#[test]
fn clean_files_draw_no_warning() {
    assert_eq!(Folder::cafe().run(ASK).err, "");
}

#[test]
fn columns_and_files_are_found_under_their_usual_other_names() {
    let folder = Folder::cafe()
        .without("places.csv")
        .with("Places.TXT", PLACES.replace("id,lat,lon,keywords", "Venue ID,Latitude,lng,Category"))
        .with("checkins.csv", CHECK_INS.replace("user,place,time", "User_ID,Venue_ID,Timestamp"))
        .with("road_edges.csv", ROADS.replace("source,target,length", "From,To,Length (m)"));
    assert_usual_answer(&folder.run(ASK), "other names");
    folder.with("places.csv.gz", gzipped(PLACES)).run(ASK).assert_refused(&["Places.TXT", "keep just one"]);
}

#[test]
fn a_column_with_an_unknown_name_can_be_named() {
    let folder = Folder::cafe().with("checkins.csv", CHECK_INS.replace("user", "Card"));
    folder.run(ASK).assert_refused(&["checkins.csv, line 1", "\"Card\"", "--column user=HEADING"]);
    assert_usual_answer(&folder.run(&format!("{ASK} --column user=card")), "named column");
}

#[test]
fn another_code_page_is_not_guessed() {
    for (encoding, word) in [(WINDOWS_1251, "кафе"), (GBK, "茶馆")] {
        let folder = Folder::cafe()
            .with("places.csv", encoding.encode(&PLACES.replace("café", word)).0)
            .with("queries.jsonl", QUERY.replace("Café", word));
        folder.run(ASK).assert_refused(&["places.csv, line 2", "`keywords`", "--encoding"]);
        // The folder's other files are UTF-8, and must stay so.
        assert_usual_answer(&folder.run(&format!("{ASK} --encoding {}", encoding.name())), word);
    }
}

#[test]
fn a_broken_file_is_refused_with_its_line_and_the_fix() {
    let cut_short = gzipped(CHECK_INS);
    let cases: [(&str, &[u8], &[&str]); 12] = [
        ("checkins.csv", b"", &["empty", "user,place,time"]),
        ("checkins.csv", &cut_short[..cut_short.len() - 9], &["cut short"]),
        ("checkins.csv", b"PK\x03\x04....", &["workbook", "CSV"]),
        ("checkins.csv", b"user,place,time\r\r\"a\rb\",p,1\rana,p1,soon\r", &["line 5", "`time`", "\"soon\""]),
        ("checkins.csv", b"user,Place_ID,time\r\n\r\nana,,1\r\n", &["line 3", "`Place_ID`", "empty"]),
        ("checkins.csv", b"user,user,place,time\n", &["two columns"]),
        ("friendships.csv", b"source,target\na,\"b\nc,d\n", &["line 2", "not closed"]),
        ("friendships.csv", b"source,target\na,\"b\nc,\"d\"\n", &["line 2", "not closed"]),
        ("friendships.csv", b"source,target,influence\na,b,0,5\n", &["line 2", "4 values for 3 columns"]),
        ("friendships.csv", b"source,target,influence_tea\na,b,7\n", &["line 2", "`influence_tea`", "0 to 1"]),
        ("places.csv", b"id,lat,lon,keywords\np,-122.4,37.8,\n", &["line 2", "`lat`", "swapped"]),
        ("road_edges.csv", b"source,target,length (km)\n1,2,1.2\n", &["no column `length`"]),
    ];
    for (name, content, words) in cases {
        Folder::cafe().with(name, content).run(ASK).assert_refused(&[&[name], words].concat());
    }
    Folder::cafe().without("road_nodes.csv").run(ASK).assert_refused(&["no road_nodes.csv"]);
}

#[test]
fn likely_mistakes_draw_a_warning() {
    let swapped = || Folder::cafe().with("places.csv", PLACES.replace("lat,lon", "lon,lat"));
    swapped().run(ASK).assert_warned(&["look swapped", "near them the other way round"]);
    swapped().without("road_nodes.csv").without("road_edges.csv").run(ASK).assert_warned(&["look swapped"]);
    let with = |name, text: String| Folder::cafe().with(name, text).run(ASK);
    with("places.csv", format!("{PLACES}far,40.8,-74.0,\n")).assert_warned(&["from any road", "\"far\" is 10.0 km"]);
    with("checkins.csv", CHECK_INS.replace("p1", "P1")).assert_warned(&["80% of check-ins", "\"P1\""]);
    with("road_edges.csv", "source,target,length".into()).assert_warned(&["road_edges.csv", "no row"]);
    with("places.csv", PLACES.replace('|', ";")).assert_warned(&["join keywords with |"]);
    with("queries.jsonl", QUERY.replace("Café", "cafe")).assert_warned(&["\"cafe\"", "café"]);
}

#[test]
fn queries_may_be_saved_in_any_usual_way() {
    let pretty = QUERY.replace(",\"", ",\r\n  \"");
    for saved in [
        format!("\u{feff}\r\n\r\n{QUERY}\r\n\r\n").into_bytes(),
        format!("[\n{pretty},\n]").into(),
        format!("// ours\r{pretty}").into(),
        utf16(&format!("\u{feff}{QUERY}"), u16::to_le_bytes),
        WINDOWS_1252.encode(QUERY).0.into(),
    ] {
        assert_usual_answer(&Folder::cafe().with("queries.jsonl", &saved).run(ASK), &String::from_utf8_lossy(&saved));
    }
}

#[test]
fn a_bad_query_is_refused_with_its_line() {
    for (text, words) in [
        (format!("\n{}", QUERY.replace("min_influence", "influence")), ["line 2", "did you mean `min_influence`"]),
        (format!("{QUERY}\r\r{QUERY}"), ["line 3", "also on line 1"]),
        (format!("{}\n{QUERY}", QUERY.trim_end_matches('}')), ["line 1", "not valid JSON"]),
        (format!("[{QUERY},"), ["line 1", "not closed"]),
    ] {
        Folder::cafe().with("queries.jsonl", text).run(ASK).assert_refused(&words);
    }
}

#[test]
fn rows_and_line_numbers_survive_the_reading_of_a_long_file_in_pieces() {
    // Each padding moves the boundary between pieces to another byte of a row.
    let row = "\"é\r\n\"\"\",p,1\r\n";
    for padding in 0..row.len() {
        let text = format!("user,place,time{}\r\n{}x,y,z", " ".repeat(padding), row.repeat(25_000));
        let (folder, mut count) = (Folder::empty().with("long.csv", text), 0);
        let result = regulars::read_check_ins(folder.path("long.csv"), &ReadOptions::default(), |check_in| {
            count += usize::from(check_in.user == "é\r\n\"");
            Ok::<_, FileError>(())
        });
        assert_eq!((count, result.unwrap_err().line), (25_000, Some(50_002)));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_another_csv_writer_writes_is_read_back(
        users in prop::collection::vec("[a-cé\"][a-c,;\t\"\r\n é]{0,6}[a-c\"]", 1..6),
        delimiter in prop::sample::select(&b",;\t"[..]),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
        writer.write_record(["place", "user", "time"]).unwrap();
        users.iter().for_each(|user| writer.write_record(["p", user, "1"]).unwrap());
        let (folder, mut read) = (Folder::empty().with("file", writer.into_inner().unwrap()), Vec::new());
        regulars::read_check_ins(folder.path("file"), &ReadOptions::default(), |check_in| {
            read.push(check_in.user.into_owned());
            Ok::<_, FileError>(())
        }).unwrap();
        prop_assert_eq!(read, users);
    }
}
