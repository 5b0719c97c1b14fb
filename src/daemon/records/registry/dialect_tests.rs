//! Schemas and framings that are valid somewhere, though few producers write them.

use std::collections::BTreeMap;

use serde_json::json;

use super::tests::{decoder_on, read_as};
use super::*;
use crate::daemon::records::Record;
use crate::daemon::records::testing::serializers::StubRegistry;
use crate::daemon::records::testing::*;

/// `SENT`'s wall-clock time in Berlin, as a `google.protobuf.Timestamp` that takes it for UTC.
const LOCAL_TIMESTAMP: &[u8] = b"\x08\xec\x9d\xf4\xcb\x06";

fn avro_record(fields: &[&str]) -> String {
    let fields = Vec::from_iter(fields.iter().map(|name| json!({"name": name, "type": "int"})));
    json!({"type": "record", "name": "Visit", "fields": fields}).to_string()
}

fn on_topic(topic: &str, value: &[u8]) -> Record<Vec<u8>> {
    Record { topic: topic.into(), ..record(value) }
}

#[test]
fn avro_names_may_be_anything() {
    let schema = json!({"type": "record", "name": "Value", "namespace": "my-shop.public.visits", "fields": [
        {"name": "größe", "type": "int"}, {"name": "p", "aliases": ["old-name"], "type": "int"},
    ]});
    assert_eq!(read_as(Format::Avro, &schema.to_string(), "größe old-name t", b"\x02\x0e"), "1 at 7");
}

#[test]
fn a_time_or_an_event_id_that_proto3_leaves_unset_is_missing() {
    let schema = r#"syntax = "proto3"; message V { int32 u = 1; int32 p = 2; int64 t = 3; int64 e = 4; }"#;
    assert_eq!(read_as(Format::Protobuf, schema, "u p t e", b"\0\x08\x01\x10\x07"), "1 at 7");
    assert_eq!(read_as(Format::Protobuf, schema, "u p t e", b"\0\x08\x01\x20\x05"), "1 at 0 as 5");
}

#[test]
fn a_zoneless_column_is_local_in_every_precision_mode() {
    let (iso, name) = ("2026-01-30T20:05:00Z", "io.debezium.time.IsoTimestamp");
    let schema = json!({"type": "record", "name": "Value", "fields": [
        {"name": "p", "type": "int"}, {"name": "u", "type": "int"},
        {"name": "t", "type": {"type": "string", "connect.name": name}},
    ]});
    assert_eq!(
        read_as(Format::Avro, &schema.to_string(), "u p t", &[b"\x0e\x02\x28", iso.as_bytes()].concat()),
        "1 at 7"
    );

    let schema = json!({"type": "struct", "fields": [{"field": "t", "type": "string", "name": name}]});
    let with_schema = json!({"schema": schema, "payload": {"u": 1, "p": 7, "t": iso}}).to_string();
    assert_reads(&decoder("payload.u payload.p payload.t"), &[(&with_schema, "1 at 7")]);

    let row = "int32 u = 1; int32 p = 2; google.protobuf.Timestamp t = 3;";
    let payload = [b"\0\x08\x01\x10\x07\x1a\x06", LOCAL_TIMESTAMP].concat();
    for (more, expected) in [("string __deleted = 4;", "1 at 7"), ("", "1 at 7 on 2026-01-30T20:05:00Z")] {
        let schema =
            format!(r#"syntax = "proto3"; import "google/protobuf/timestamp.proto"; message V {{ {row} {more} }}"#);
        let decoder = decoder_with("u p t", in_berlin(), &RegistrySettings::default());
        decoder.add_schema(1, &SchemaText { format: Format::Protobuf, text: schema, references: Vec::new() });
        let record = Record { timestamp: Some(now()), ..record([b"\0\0\0\0\x01", &payload[..]].concat()) };
        assert_eq!(outcome(&decoder, &record), expected);
    }
}

#[test]
fn a_schema_is_asked_for_with_its_subject_and_its_references_in_its_context() {
    let in_context = json!({
        "subject": ":.shop:visits-value", "references": [{"name": "Visit", "subject": "parts", "version": 1}],
        "schema": r#"{"type": "record", "name": "Value", "fields": [{"name": "v", "type": "Visit"}]}"#,
    });
    let in_default = json!({"type": "record", "name": "Value", "fields": [
        {"name": "v", "type": serde_json::from_str::<serde_json::Value>(&avro_record(&["p", "u"])).unwrap()},
    ]});
    let stub = StubRegistry::start(BTreeMap::from([
        ("/schemas/ids/1?subject=visits-value".into(), in_context),
        ("/subjects/%3A.shop%3Aparts/versions/1".into(), json!({"schema": avro_record(&["u", "p"])})),
        ("/schemas/ids/1".into(), json!({"schema": in_default.to_string()})),
    ]));
    let decoder = decoder_on(&stub, "v.u v.p t");
    let read = |topic| outcome(&decoder, &on_topic(topic, b"\0\0\0\0\x01\x02\x0e"));
    assert_eq!(["visits", "other", "visits"].map(read), ["1 at 7", "7 at 1", "1 at 7"]);
}

#[test]
fn a_map_entry_that_is_spelled_out_has_a_position_among_messages() {
    let schema = r#"syntax = "proto3"; message Outer {
        message TagsEntry { option map_entry = true; string key = 1; string value = 2; }
        message First { int32 u = 1; int32 p = 2; }
        message Second { int32 p = 1; int32 u = 2; }
    }"#;
    assert_eq!(read_as(Format::Protobuf, schema, "u p t", b"\x04\x00\x02\x08\x01\x10\x07"), "1 at 7");
}

#[test]
fn a_file_that_only_imports_another_publicly_stands_for_it() {
    let references = vec![r#"syntax = "proto3"; message V { int32 u = 1; int32 p = 2; }"#.to_owned()];
    let text = r#"syntax = "proto3"; import public "v.proto";"#.to_owned();
    let decoder = decoder("u p t");
    decoder.add_schema(1, &SchemaText { format: Format::Protobuf, text, references });
    assert_eq!(outcome(&decoder, &record(b"\0\0\0\0\x01\0\x08\x01\x10\x07")), "1 at 7");
}

#[test]
fn a_google_date_time_is_local_unless_it_has_an_offset_or_a_zone() {
    let schema = r#"syntax = "proto3"; import "google/type/datetime.proto";
        message V { int32 u = 1; int32 p = 2; google.type.DateTime t = 3; }"#;
    for (hours, zone) in
        [(20, &b""[..]), (19, b"\x42\x00"), (21, b"\x42\x03\x08\xa0\x38"), (19, b"\x4a\x05\x0a\x03UTC")]
    {
        let time = [b"\x08\xea\x0f\x10\x01\x18\x1e\x20", &[hours][..], b"\x28\x05", zone].concat();
        let payload = [b"\0\x08\x01\x10\x07\x1a", &[time.len() as u8][..], &time].concat();
        assert_eq!(read_as(Format::Protobuf, schema, "u p t", &payload), "1 at 7", "{zone:?}");
    }
}

#[test]
fn a_variable_scale_decimal_is_a_number() {
    let decoder = decoder_with("u p t", in_berlin().keep("total>0").unwrap(), &RegistrySettings::default());
    let sale =
        |total| json!({"u": {"scale": 0, "value": "AQ=="}, "p": 7, "total": {"scale": 2, "value": total}}).to_string();
    assert_reads(&decoder, &[(&sale("AV4="), "1 at 7"), (&sale("/qI="), "filtered")]);
}

#[test]
fn a_missing_reference_is_asked_for_again_and_a_missing_schema_may_be_a_permission() {
    let references = json!([{"name": "Visit", "subject": "parts", "version": 1}]);
    let schema = r#"{"type": "record", "name": "Value", "fields": [{"name": "v", "type": "Visit"}]}"#;
    let stub =
        StubRegistry::start([("/schemas/ids/1".into(), json!({"schema": schema, "references": references}))].into());
    let (decoder, visit) = (decoder_on(&stub, "v.u v.p t"), record(b"\0\0\0\0\x01\x02\x0e"));
    assert!(outcome(&decoder, &visit).starts_with("wait"));
    stub.behaviour().replies.insert("/subjects/parts/versions/1".into(), json!({"schema": avro_record(&["u", "p"])}));
    assert_eq!(outcome(&decoder, &visit), "1 at 7");
    assert!(outcome(&decoder, &record(b"\0\0\0\0\x02\x02\x0e")).contains("permission"));
}

#[test]
fn a_guid_before_the_payload_is_read_and_other_registries_are_named() {
    let path = "/schemas/guids/07070707-0707-0707-0707-070707070707".into();
    let stub = StubRegistry::start([(path, json!({"schema": avro_record(&["u", "p"])}))].into());
    let read =
        |prefix: &[&[u8]]| outcome(&decoder_on(&stub, "u p t"), &record([&prefix.concat(), &b"\x02\x0e"[..]].concat()));
    assert_eq!(read(&[&[1], &[7; 16]]), "1 at 7");
    assert!(read(&[&[3, 0], &[7; 16]]).contains("AWS Glue"));
    assert!(read(&[&[0; 8], &[9]]).contains("Apicurio"));
}
