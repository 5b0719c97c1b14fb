//! The records that move or withdraw a sale.

use serde_json::json;

use super::{Decoder, Encoder, FieldNames};
use crate::daemon::records::Record;
use crate::daemon::records::testing::*;
use crate::{CheckIn, ReadOptions};

fn paid() -> ReadOptions {
    in_berlin().keep("after.status=paid").unwrap().corrections(true)
}

fn debezium() -> Decoder {
    decoder_with("after.u after.p after.t after.id", paid(), &Default::default())
}

#[test]
fn an_update_stands_and_one_that_is_no_visit_withdraws_the_sale() {
    let update = |user, status| json!({"op": "u", "after": {"id": 5, "u": user, "p": 7, "status": status}}).to_string();
    assert_reads(
        &debezium(),
        &[
            (&update(json!(9), "paid"), "9 at 7 as 5"),
            (&update(json!(9), "voided"), "5 is withdrawn"),
            (&update(json!(null), "paid"), "5 is withdrawn"),
            (r#"{"op":"d","before":{"id":5},"after":null}"#, "5 is withdrawn"),
            (r#"{"op":"d","before":{},"after":null}"#, "invalid: this delete lacks fields.event_id..."),
            (r#"{"op":"t"}"#, "not_a_visit"),
        ],
    );
}

#[test]
fn a_tombstone_withdraws_the_sale_that_its_key_names() {
    for key in ["5", r#""5""#, r#"{"id":5}"#, r#"{"schema":{},"payload":{"id":5}}"#] {
        let tombstone = Record { key: Some(key.into()), value: None, ..record("") };
        assert_eq!(outcome(&debezium(), &tombstone), "5 is withdrawn", "{key}");
    }
}

#[test]
fn what_feed_writes_of_a_sale_has_one_key_and_reads_back() {
    let (names, options) = (FieldNames::new(["u", "p", "t"], &["till", "n"]), in_berlin().corrections(true));
    let encoder = Encoder::new(&names, &options.visits).unwrap();
    let sale = CheckIn { event_id: Some("2\u{1f}5".into()), ..CheckIn::new("1", "7", SENT.parse().unwrap()) };
    let records = [encoder.encode(&sale), encoder.withdrawal("2\u{1f}5")];
    assert_eq!(records[0].key, records[1].key);
    let decoder = decoder_with("u p t till n", options, &Default::default());
    assert_eq!(records.map(|record| outcome(&decoder, &record)), ["1 at 7 as 2+5", "2+5 is withdrawn"]);
}

#[test]
fn corrections_need_an_event_id() {
    let names = FieldNames::new(["u", "p", "t"], &[]);
    let error = Decoder::new(&names, &Default::default(), paid(), "5m".parse().unwrap()).err().unwrap();
    assert!(error.problem.contains("fields.event_id"), "{error}");
}

#[test]
fn a_refund_fails_a_comparison_and_a_guest_without_the_field_is_told_of_keep() {
    let sales = decoder_with("u p t", in_berlin().keep("total>=0").unwrap(), &Default::default());
    assert_reads(
        &sales,
        &[(r#"{"u":1,"p":7,"total":3.5}"#, "1 at 7"), (r#"{"u":1,"p":7,"total":"-3.50"}"#, "filtered")],
    );
    assert!(outcome(&decoder("u p t"), &record(r#"{"p":7}"#)).contains(r#"keep = ["u!="]"#));
    let members = decoder_with("u p t", in_berlin().keep("u!=").unwrap(), &Default::default());
    assert_reads(&members, &[(r#"{"p":7}"#, "filtered")]);
}
