use serde_json::{Value, json};

use super::*;
use crate::daemon::records::testing::serializers::{StubRegistry, replies, replies_as_text, written};
use crate::daemon::records::testing::*;
use crate::daemon::records::{Decoder, Record, decode_query_key};

const PATHS: &str = "customer.id store_id visited_at";

fn settings(stub: &StubRegistry) -> RegistrySettings {
    RegistrySettings { schema_registry: Some(format!("{}/", stub.url)), ..RegistrySettings::default() }
}

pub fn decoder_on(stub: &StubRegistry, paths: &str) -> Decoder {
    decoder_with(paths, in_berlin(), &settings(stub))
}

/// A record that one of Confluent's serializers wrote.
fn confluent(name: &str) -> Record<Vec<u8>> {
    let written = written(name);
    let headers = written.headers.into_iter().map(|(name, value)| (name.into_bytes(), value)).collect();
    Record { key: written.key, headers, ..record(written.value) }
}

fn whole(stub: &StubRegistry, name: &str) -> Value {
    let value = written(name).value;
    let framed = Framed::of(&value, None).unwrap().unwrap();
    serde_json::from_str(
        &Registry::new(&settings(stub)).unwrap().read(framed, Wanted::All, Origin::default()).unwrap().json,
    )
    .unwrap()
}

/// Reads bytes under a schema that no registry has.
pub fn read_as(format: Format, schema: &str, paths: &str, payload: &[u8]) -> String {
    let decoder = decoder(paths);
    decoder.add_schema(1, &SchemaText { format, text: schema.to_owned(), references: Vec::new() });
    outcome(&decoder, &record([b"\0\0\0\0\x01", payload].concat()))
}

#[test]
fn one_set_of_paths_reads_every_format_and_every_version_of_a_schema() {
    for replies in [replies(), replies_as_text()] {
        let stub = StubRegistry::start(replies);
        let decoder = decoder_on(&stub, PATHS);
        let read_all = || {
            for (name, expected) in [
                ("avro", "1 at 7"),
                ("avro_evolved", "2 at 7"),
                ("avro_guest", "guest"),
                ("avro_id_in_header", "4 at 7"),
                ("protobuf", "3 at 7"),
                ("protobuf_full", "3 at 7"),
                ("protobuf_guest", "guest"),
                ("protobuf_id_in_header", "3 at 7"),
                ("json", "5 at 7"),
            ] {
                assert_eq!(outcome(&decoder, &confluent(name)), expected, "{name}");
            }
        };
        read_all();
        // No schema is fetched twice.
        stub.behaviour().failure = Some(500);
        read_all();
    }
}

#[test]
fn an_id_that_no_registry_can_have_is_a_dead_letter_and_the_registry_is_not_asked() {
    let stub = StubRegistry::start(replies());
    stub.behaviour().failure = Some(500);
    let in_header = vec![(b"__value_schema_id".to_vec(), b"\0\x80\0\0\0".to_vec())];
    for record in [record(b"\0\xff\xff\xff\xff\x02\x0e"), Record { headers: in_header, ..record(b"\x02\x0e") }] {
        let outcome = outcome(&decoder_on(&stub, PATHS), &record);
        assert!(outcome.contains("more than a registry's ids can be"), "{outcome}");
    }
}

#[test]
fn lists_maps_keys_and_times_are_reached_as_in_json() {
    let stub = StubRegistry::start(replies_as_text());
    for (name, paths, expected) in [
        ("avro_batch", "visits.customer.id visits.store_id visits.visited_at", "1 at 7; 1 at 8"),
        ("avro_batch", "visits.1.customer.name visits.1.store_id time", "Zoë at 8"),
        ("avro_evolved", "tags.lane tills.1 on_the_clock receipt", "2 at -4 as 00000000-0000-0000-0000-000000000001"),
        ("avro_evolved", "customer.id outlet day", "2 at 7 on 2026-01-29T23:00:00Z"),
        ("avro", "key: store_id visited_at", "burgers at 7"),
        ("avro_debezium", "after.customer_id after.store_id after.visited_at key:id", "1 at 7 as 9"),
        ("avro_debezium", "after.customer_id after.store_id after.epoch", "1 at 7"),
        ("protobuf_batch", "visits.customer.id visits.storeId visits.visitedAt", "3 at 7; 3 at 7"),
        ("protobuf_full", "tags.lane properties.store epoch_millis receipt", "2 at 8 as -5"),
    ] {
        assert_eq!(outcome(&decoder_on(&stub, paths), &confluent(name)), expected, "{name}: {paths}");
    }
    let sales = decoder_with(PATHS, in_berlin().keep("kind=SALE").unwrap(), &settings(&stub));
    let read = |name| outcome(&sales, &confluent(name));
    assert_eq!(["avro_evolved", "protobuf", "protobuf_full"].map(read), ["2 at 7", "3 at 7", "filtered"]);
}

#[test]
fn every_type_has_its_json() {
    let stub = StubRegistry::start(replies_as_text());
    let avro = json!({
        "kind": "SALE", "tags": {"lane": "2", "tip": 0.5}, "tills": [3, -4], "visited_at": SENT, "outlet": 7,
        "receipt": "00000000-0000-0000-0000-000000000001", "signature": "AQI=", "total": -3.05, "weight": 1.5,
        "paid": true, "day": "2026-01-30T00:00:00", "on_the_clock": "2026-01-30T20:05:00", "customer": {"id": 2, "name": null},
    });
    assert_eq!(whole(&stub, "avro_evolved"), avro);
    let protobuf = json!({
        "customer": {"id": 3, "name": ""}, "store_id": "7", "visited_at": SENT, "kind": "REFUND", "tills": [3, -4],
        "tags": {"lane": "2"}, "receipt": -5, "card": null, "cash": 2.5,
        "properties": {"store": 8.0, "list": [true, null, "x"]}, "epoch_millis": 1769799900000u64,
    });
    assert_eq!(whole(&stub, "protobuf_full"), protobuf);
}

#[test]
fn with_no_registry_the_message_names_the_format_and_the_setting() {
    for (name, format) in [("avro", "Avro"), ("protobuf", "Protobuf")] {
        let words = outcome(&decoder(PATHS), &confluent(name));
        assert!(
            words.starts_with(&format!("malformed: this is {format}")) && words.contains("schema_registry"),
            "{words}"
        );
    }
    assert_eq!(outcome(&decoder(PATHS), &confluent("json")), "5 at 7");
}

#[test]
fn a_querys_key_from_a_serializer_is_the_id_alone() {
    for name in ["avro", "json"] {
        assert_eq!(decode_query_key(written(name).key.as_deref()).as_deref(), Ok("burgers"));
    }
}

#[test]
fn no_failure_of_the_registry_makes_a_dead_letter_or_shows_the_password() {
    let stub = StubRegistry::start(replies());
    stub.behaviour().authorization = Some("Basic bWU6czNjcmV0".to_owned());
    let with_password = |password: &str| {
        let (schema_registry_username, schema_registry_password) = (Some("me".into()), Some(password.into()));
        let settings = RegistrySettings { schema_registry_username, schema_registry_password, ..settings(&stub) };
        decoder_with(PATHS, in_berlin(), &settings)
    };
    let decoder = with_password("s3cret");
    for failure in [0, 200, 302, 403, 404, 429, 500, 503] {
        stub.behaviour().failure = Some(failure);
        let words = outcome(&decoder, &confluent("avro"));
        assert!(words.starts_with("wait: the schema registry at"), "{failure}: {words}");
        assert!(!words.contains("s3cret") && !words.contains("bWU6") && decoder.probe_registry().is_err(), "{words}");
    }
    stub.behaviour().failure = None;
    assert_eq!((outcome(&decoder, &confluent("avro")), decoder.probe_registry()), ("1 at 7".into(), Ok(())));
    assert!(outcome(&with_password("wrong"), &confluent("avro")).contains("schema_registry_password"));
}

#[test]
fn an_unknown_schema_is_a_dead_letter_unless_it_may_be_too_new_to_have_arrived() {
    let stub = StubRegistry::start(Default::default());
    let decoder = decoder_on(&stub, PATHS);
    for _ in 0..3 {
        assert!(outcome(&decoder, &confluent("avro")).starts_with("malformed: the registry has no schema"));
    }
    assert_eq!(stub.behaviour().requests, 1);
    assert_eq!(outcome(&decoder, &confluent("json")), "5 at 7");

    let just_sent = Record { timestamp: Some(now()), ..confluent("protobuf") };
    assert!(outcome(&decoder, &just_sent).starts_with("wait"));
    stub.behaviour().replies = replies();
    assert_eq!(outcome(&decoder, &just_sent), "3 at 7");
}

#[test]
fn a_bad_setting_is_refused_without_being_quoted() {
    for url in ["https://me:s3cret@registry", "s3cret", "ftp://s3cret", "http://a,http://s3cret"] {
        let settings = RegistrySettings { schema_registry: Some(url.into()), ..RegistrySettings::default() };
        let error = Registry::new(&settings).err().unwrap();
        assert!(error.field == "schema_registry" && !format!("{error} {settings:?}").contains("s3cret"), "{error}");
    }
}

#[test]
fn a_record_that_is_cut_short_or_goes_on_is_a_dead_letter() {
    let stub = StubRegistry::start(replies());
    let (decoder, value) = (decoder_on(&stub, PATHS), written("avro_evolved").value);
    for length in 1..value.len() {
        assert!(outcome(&decoder, &record(&value[..length])).starts_with("malformed"), "{length}");
    }
    assert!(outcome(&decoder, &record([&value[..], b"x"].concat())).contains("goes on"));
    let value = written("protobuf").value;
    assert!(outcome(&decoder, &record(&value[..value.len() - 1])).contains("ends too soon"));
}

#[test]
fn a_small_record_cannot_take_unbounded_time_or_stack() {
    let record_of =
        |kind: Value| json!({"type": "record", "name": "R", "fields": [{"name": "x", "type": kind}]}).to_string();
    let nulls = record_of(json!({"type": "array", "items": "null"}));
    for paths in ["x.u p t", "u p t"] {
        assert!(read_as(Format::Avro, &nulls, paths, b"\xfe\xff\xff\xff\xff\xff\xff\x01\0").starts_with("too_large"));
        assert!(read_as(Format::Avro, &record_of(json!("R")), paths, b"").starts_with("too_large"));
    }
    let mut nested = Vec::new();
    for _ in 0..70 {
        nested = [&[0x0a, nested.len() as u8 | 0x80, (nested.len() >> 7) as u8], &nested[..]].concat();
    }
    let recursive = r#"syntax = "proto3"; message M { M x = 1; }"#;
    assert!(read_as(Format::Protobuf, recursive, "x p t", &[&[0], &nested[..]].concat()).starts_with("too_large"));
    assert!(read_as(Format::Protobuf, &"message M {".repeat(100_000), "x p t", b"\0").contains("cannot be used"));
}

#[test]
fn confluents_own_imports_and_options_need_no_reference() {
    let schema = r#"
        syntax = "proto3";
        import "confluent/meta.proto"; import "confluent/type/decimal.proto";
        import "google/type/date.proto"; import "google/type/money.proto";
        message Visit {
          int32 u = 1 [(confluent.field_meta) = { params: [{ key: "connect.type", value: "int16" }] }];
          confluent.type.Decimal p = 2;
          google.type.Date t = 3;
          google.type.Money total = 4;
        }"#;
    let payload = b"\0\x08\x01\x12\x05\x0a\x01\x46\x18\x01\x1a\x07\x08\xea\x0f\x10\x01\x18\x1e\x22\x02\x10\x05";
    assert_eq!(read_as(Format::Protobuf, schema, "u p t", payload), "1 at 7 on 2026-01-29T23:00:00Z");
}

#[test]
fn proto2_has_defaults_and_nulls_and_the_last_value_counts() {
    let schema = r#"message V { optional int32 u = 1; optional string p = 2 [default = "7"]; }"#;
    assert_eq!(read_as(Format::Protobuf, schema, "u p t", b"\0\x08\x01\x08\x02"), "2 at 7");
    assert_eq!(read_as(Format::Protobuf, schema, "u p t", b"\0"), "guest");
}
