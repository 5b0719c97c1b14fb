//! What producers really send.

use serde_json::json;

use super::{Encoder, FieldNames};
use crate::daemon::records::Record;
use crate::daemon::records::testing::*;
use crate::{CheckIn, ReadOptions, Time};

const PLAIN: &str = "user place time";

fn with_options(paths: &str, options: ReadOptions) -> super::Decoder {
    decoder_with(paths, options, &Default::default())
}

fn with_headers(record: Record<Vec<u8>>, headers: &[(&str, &str)]) -> Record<Vec<u8>> {
    Record { headers: headers.iter().map(|&(name, value)| (name.into(), value.into())).collect(), ..record }
}

#[test]
fn every_check_in_of_a_list_of_lines_or_of_a_string_counts() {
    let (one, two) = (r#"{"user":1,"place":7}"#, r#"{"user":2,"place":8}"#);
    let both = "1 at 7; 2 at 8";
    assert_reads(
        &decoder(PLAIN),
        &[
            (&format!("[{one},{two}]"), both),
            (&format!("{one}\r\n{two}\n"), both),
            (&format!("[{one}] [{two}]"), both),
            (&json!(one).to_string(), "1 at 7"),
            (&json!([one, two]).to_string(), both),
            (&json!(format!("[{one},{two}]")).to_string(), both),
            ("[]", "not_a_visit"),
            ("null", "invalid: `user`: missing..."),
            (&format!("{one}\n{{\"user\""), "malformed..."),
            (
                &format!(r#"[{one},{{"user":3}},{two}]"#),
                "1 at 7; 2 at 8; invalid: check-in 2 of 3 (2 were read): `place`...",
            ),
        ],
    );
}

#[test]
fn a_path_through_a_list_reads_each_item_unless_it_picks_one() {
    let canal = r#"{"data":[{"u":"1","p":"7"},{"u":"2","p":"8"}],"es":1769799840000,"type":"INSERT"}"#;
    let both = "1 at 7 on 2026-01-30T19:04:00Z; 2 at 8 on 2026-01-30T19:04:00Z";
    assert_reads(&decoder("data.u data.p es"), &[(canal, both)]);
    assert_reads(&decoder("data.*.u data.*.p es"), &[(canal, both)]);
    assert_reads(&decoder("data.1.u data.1.p time"), &[(canal, "2 at 8")]);
    assert_reads(&decoder("party.* place time"), &[(r#"{"party":[1,2],"place":7}"#, "1 at 7; 2 at 7")]);
    let nested = r#"{"tables":[{"p":7,"guests":[{"u":1},{"u":2}]},{"guests":[{"u":3}],"p":8}]}"#;
    assert_reads(&decoder("tables.guests.u tables.p time"), &[(nested, "1 at 7; 2 at 7; 3 at 8")]);
    let apart = r#"{"a":[{"u":1},{"u":2}],"b":[{"p":7},{"p":8}]}"#;
    assert_reads(&decoder("a.u b.p time"), &[(apart, "invalid: the user and the place lie in different lists...")]);
}

#[test]
fn a_list_has_a_limit_on_its_length_and_its_depth() {
    let many = json!(vec![json!({"user": 1, "place": 7}); 10_001]).to_string();
    assert_reads(&decoder(PLAIN), &[(&many, "too_large..."), ("[[[[[[[[[{}]]]]]]]]]", "too_large...")]);
}

#[test]
fn a_mongodb_document_is_read_inside_its_string_and_its_times_are_instants() {
    let after = json!({"_id": {"$oid": "65a1"}, "u": {"$numberLong": "1"}, "p": 7, "at": {"$date": 1769799900000u64}, "n": 1769799900000u64});
    let event = json!({"after": after.to_string(), "op": "c"}).to_string();
    assert_reads(&decoder("after.u after.p after.at after._id"), &[(&event, "1 at 7 as 65a1")]);
    assert_reads(&decoder("after.u after.p after.n"), &[(&event, "1 at 7")]);
}

#[test]
fn headers_and_keys_hold_parts() {
    let headers = [("ce_time", "2025-01-30T10:00:00Z"), ("ce_source", "/till/2"), ("ce_id", "0"), ("ce_id", "9")];
    let event = with_headers(record(r#"{"store":7}"#), &headers);
    let keyed = |key: &[u8]| Record { key: Some(key.to_vec()), ..event.clone() };
    let cloud_events = decoder("key: store header:ce_time header:ce_source header:ce_id");
    for key in [&b"ana"[..], b"\"ana\"", b"\0\0\0\0\x01\"ana\""] {
        assert_eq!(outcome(&cloud_events, &keyed(key)), "ana at 7 on 2025-01-30T10:00:00Z as /till/2+9");
    }
    assert_eq!(outcome(&cloud_events, &event), "guest");
    assert!(outcome(&cloud_events, &keyed(b"\xff")).starts_with("malformed: in the key"));

    let by_path = decoder("key:payload.id store time");
    assert_eq!(outcome(&by_path, &keyed(br#"{"schema":{},"payload":{"id":1}}"#)), "1 at 7");
    assert!(outcome(&by_path, &keyed(b"ana")).starts_with("malformed: in the key"));
    assert!(outcome(&by_path, &event).starts_with("invalid: `key:payload.id`: missing"));

    let value_unused = Record { value: Some(vec![0xff]), ..with_headers(keyed(b"1"), &[("store", "7")]) };
    assert_eq!(outcome(&decoder("key: header:store header:time"), &value_unused), "1 at 7");
}

#[test]
fn an_event_id_may_have_parts_and_is_no_id_without_one_of_them() {
    assert_reads(
        &decoder("user place time till n"),
        &[
            (r#"{"user":1,"place":7,"till":"a","n":2}"#, "1 at 7 as a+2"),
            (r#"{"user":1,"place":7,"till":"a"}"#, "1 at 7"),
        ],
    );
}

#[test]
fn keep_and_guests_choose_the_visits() {
    let options =
        in_berlin().keep("event=Order Completed|Paid").unwrap().keep("header:test!=true").unwrap().guests(["0"]);
    let decoder = with_options("userId properties.store time", options);
    let event =
        |event: &str, user: &str| format!(r#"{{"event":"{event}","userId":{user},"properties":{{"store":7}}}}"#);
    assert_reads(
        &decoder,
        &[
            (&event("Order Completed", "1"), "1 at 7"),
            (&event("Paid", "1"), "1 at 7"),
            (&event("Order Refunded", "1"), "filtered"),
            (r#"{"event":"Store Viewed"}"#, "filtered"),
            (&event("Paid", "null"), "guest"),
            (&event("Paid", r#""""#), "guest"),
            (&event("Paid", "0.0"), "guest"),
        ],
    );
    assert_eq!(outcome(&decoder, &with_headers(record(event("Paid", "1")), &[("test", "true")])), "filtered");
    assert_reads(&self::decoder("customer.id place time"), &[(r#"{"customer":null,"place":7}"#, "guest")]);

    let maxwell = with_options("data.u data.p ts", in_berlin().keep("type=insert").unwrap());
    let row = |kind: &str| format!(r#"{{"type":"{kind}","ts":1769799900,"data":{{"u":1,"p":7}}}}"#);
    assert_reads(&maxwell, &[(&row("insert"), "1 at 7"), (&row("update"), "filtered")]);
}

#[test]
fn one_visit_per_dates_a_visit_at_the_start_of_its_period_in_the_zone() {
    let decoder = with_options(PLAIN, in_berlin().one_visit_per("1d".parse().unwrap()));
    let at = |time: &str| outcome(&decoder, &record(format!(r#"{{"user":1,"place":7,"time":"2026-01-{time}"}}"#)));
    assert!(at("29 23:59:00").starts_with("1 at 7 on 2026-01-28T23:00:00Z as "));
    assert_eq!(at("29 23:59:00"), at("29 00:00:00"));
    assert_ne!(at("29 23:59:00"), at("30 00:00:00"));
}

#[test]
fn each_setting_that_changes_the_visits_changes_the_signature() {
    let all = [
        decoder(PLAIN),
        decoder("user place time a"),
        decoder("user place time a b"),
        with_options(PLAIN, in_berlin().guests(["0"])),
        with_options(PLAIN, in_berlin().keep("a=b").unwrap()),
        with_options(PLAIN, in_berlin().one_visit_per("1h".parse().unwrap())),
        with_options(PLAIN, in_berlin().date_format("days").unwrap()),
    ];
    let signatures: std::collections::BTreeSet<_> = all.iter().map(super::Decoder::signature).collect();
    assert_eq!(signatures.len(), all.len());
}

#[test]
fn a_number_is_an_epoch_time_of_any_unit_or_the_date_that_the_setting_says() {
    let at = |time: &str| format!(r#"{{"user":1,"place":7,"time":{time}}}"#);
    for time in ["1769799900000000", "1769799900000000000", r#""1769799900000000""#, "1.7697999e15"] {
        assert_reads(&decoder(PLAIN), &[(&at(time), "1 at 7")]);
    }
    for (format, date) in [("days", "20483"), ("yyyymmdd", "20260130"), ("yyyymmdd", r#""20260130""#)] {
        let decoder = with_options(PLAIN, in_berlin().date_format(format).unwrap());
        assert_reads(&decoder, &[(&at(date), "1 at 7 on 2026-01-29T23:00:00Z")]);
    }
}

#[test]
fn a_whole_double_is_the_integer_id() {
    assert_reads(
        &decoder(PLAIN),
        &[
            (r#"{"user":1.0,"place":7.00}"#, "1 at 7"),
            (r#"{"user":1.2345678E7,"place":"7.0"}"#, "12345678 at 7.0"),
            (r#"{"user":1.2345678901234567e18,"place":7}"#, "invalid: `user`..."),
        ],
    );
}

#[test]
fn an_absurd_timestamp_is_not_evidence_against_a_check_in() {
    let stamped = |millis: i64, value: &str| {
        outcome(&decoder(PLAIN), &Record { timestamp: Time::from_micros(millis * 1_000), ..record(value) })
    };
    let timed = format!(r#"{{"user":1,"place":7,"time":"{SENT}"}}"#);
    assert_eq!([1_769_799_900, 0].map(|millis| stamped(millis, &timed)), ["1 at 7"; 2]);
    assert_eq!(stamped(1_769_799_900, r#"{"user":1,"place":7}"#), "1 at 7");
    assert!(stamped(1_769_796_300_000, &timed).contains("past its record's timestamp, 2026-01-30T18:05:00Z"));
}

#[test]
fn debezium_counts_a_zoneless_column_as_local_time_and_its_own_times_as_epoch() {
    // 20:05 in Berlin, counted as if it were UTC.
    let row = json!({"u": 1, "p": 7, "local": 1769803500000u64, "zoned": "2026-01-30T19:05:00.000000Z", "seconds": 1769799900});
    let nested = json!({"after": row, "op": "c", "ts_ms": 1769799900000u64, "source": {"ts_us": 1769799900000000u64}});
    for time in ["after.local", "after.zoned", "after.seconds", "ts_ms", "source.ts_us"] {
        assert_reads(&decoder(&format!("after.u after.p {time}")), &[(&nested.to_string(), "1 at 7")]);
    }
    let flat = r#"{"u":1,"p":7,"local":1769803500000000,"__op":"c","__ts_ms":1769799900000}"#;
    assert_reads(&decoder("u p local"), &[(flat, "1 at 7")]);
    assert_reads(&decoder("u p __ts_ms"), &[(flat, "1 at 7")]);

    let integer = r#"{"u":1,"p":7,"millis":1769799900000,"__op":"c"}"#;
    assert_reads(&with_options("u p millis", in_berlin().date_format("epoch").unwrap()), &[(integer, "1 at 7")]);
}

#[test]
fn a_connect_schema_says_what_a_number_counts() {
    let event = |name: Option<&str>, time: u64| {
        let after = json!({"field": "after", "fields": [{"field": "t", "type": "int64", "name": name}]});
        json!({"schema": {"fields": [after]}, "payload": {"after": {"u": 1, "p": 7, "t": time}, "op": "c"}}).to_string()
    };
    assert_reads(
        &decoder("payload.after.u payload.after.p payload.after.t"),
        &[
            (&event(Some("io.debezium.time.Timestamp"), 1769803500000), "1 at 7"),
            (&event(Some("org.apache.kafka.connect.data.Timestamp"), 1769803500000), "1 at 7"),
            (&event(None, 1769799900000), "1 at 7"),
            (&event(Some("io.debezium.time.Date"), 20483), "1 at 7 on 2026-01-29T23:00:00Z"),
        ],
    );
}

#[test]
fn a_tombstone_is_an_error_only_in_our_own_format() {
    let tombstone = |key: &str| Record { key: Some(key.into()), ..Record::default() };
    assert_eq!(outcome(&decoder("customer_id store_id visited_at"), &tombstone("1")), "not_a_visit");
    assert_eq!(outcome(&decoder(PLAIN), &tombstone(r#"{"id":1}"#)), "not_a_visit");
    assert_reads(&decoder("customer_id store_id visited_at"), &[("null", "not_a_visit")]);
    assert!(outcome(&decoder(PLAIN), &tombstone("ana")).starts_with("empty"));
}

#[test]
fn an_update_is_its_rows_visit_if_it_has_an_event_id() {
    let update = r#"{"after":{"id":5,"u":1,"p":7},"op":"u"}"#;
    assert_reads(&decoder("after.u after.p after.t after.id"), &[(update, "1 at 7 as 5")]);
    assert_reads(&decoder("after.u after.p after.t"), &[(update, "not_a_visit")]);
    assert_reads(
        &decoder("u p t id"),
        &[
            (r#"{"id":5,"u":1,"p":7,"__op":"u"}"#, "1 at 7 as 5"),
            (r#"{"id":5,"u":1,"p":7,"__op":"d"}"#, "not_a_visit"),
            (r#"{"id":5,"u":1,"p":7,"__op":"u","__deleted":"true"}"#, "not_a_visit"),
        ],
    );
}

#[test]
fn what_feed_writes_passes_the_same_settings() {
    let conditions = ["status=void|paid", "status!=void", "card!=", "header:kind=sale", "test!=true", "store=7|8"];
    let options = conditions.into_iter().try_fold(in_berlin(), ReadOptions::keep).unwrap();
    let names = FieldNames::new(["key:who.id", "store", "header:at"], &["store", "n"]);
    let check_in = CheckIn { event_id: Some("e".into()), ..CheckIn::new("\"ana\"", "8", SENT.parse().unwrap()) };
    let written = Encoder::new(&names, &options.visits).unwrap().encode(&check_in);
    assert_eq!(outcome(&with_options("key:who.id store header:at store n", options), &written), "\"ana\" at 8 as 8+e");
}
