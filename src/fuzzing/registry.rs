//! Avro and Protobuf. Our own walk over a record's bytes must find what the crates' decoders find.

use std::sync::{Arc, LazyLock};

use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value;
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor};

use crate::daemon::records::{Decoded, Decoder, FieldNames, Format, Record, Sample, SchemaText};
use crate::{ReadOptions, Span, Time};

/// In an input that has this, a schema comes before it and a record after it.
const SCHEMA_END: &[u8] = b"\n--\n";

const AVRO: &str = r#"{"type":"record","name":"Visit","fields":[
    {"name":"place","type":["long","double",{"type":"bytes","logicalType":"decimal","precision":9,"scale":2}]},
    {"name":"time","type":["null",{"type":"long","logicalType":"local-timestamp-nanos"},{"type":"int","logicalType":"date"}]},
    {"name":"more","type":["null","boolean","float","Visit",{"type":"enum","name":"Kind","symbols":["A","B"]},
        {"type":"fixed","name":"Id","size":16,"logicalType":"uuid"},{"type":"array","items":["null","Visit"]},
        {"type":"map","values":["string","Visit"]}]},
    {"name":"user","type":"string"}]}"#;

const PROTOBUF: &str = r#"syntax = "proto3";
    import "google/protobuf/timestamp.proto"; import "google/protobuf/struct.proto";
    message Visit {
        oneof who { string user = 1; sint64 card = 2; }
        fixed32 place = 3;
        google.protobuf.Timestamp time = 4;
        repeated Visit more = 5;
        map<int32, Visit> by_till = 6;
        repeated double prices = 7;
        google.protobuf.Value extra = 8;
        repeated Kind kinds = 9;
        enum Kind { A = 0; B = 1; }
        message Batch { repeated Visit visits = 1; }
    }"#;

fn decoder(format: Format, schema: &str) -> Arc<Decoder> {
    let decoder = Decoder::new(&FieldNames::default(), &Default::default(), ReadOptions::default(), Span::THIRTY_DAYS);
    let decoder = decoder.expect("the default settings");
    decoder.add_schema(1, &SchemaText { format, text: schema.to_owned(), references: Vec::new() });
    Arc::new(decoder)
}

/// Reads a record as the daemon does, and whole as a sample does. Returns the user of its visit.
fn read(decoder: &Arc<Decoder>, payload: &[u8]) -> Option<String> {
    let value = [b"\0\0\0\0\x01", payload].concat();
    let record = Record { value: Some(&*value), timestamp: Some(Time::MAX), ..Record::default() };
    let mut sample = Sample::new(decoder.clone(), 1);
    sample.add(&record, Time::MAX).expect("no registry to fail");
    sample.warnings(None);
    let mut user = None;
    let outcome = decoder.decode(&record, Time::MAX, |decoded| {
        if let Decoded::Visit { check_in, .. } = decoded {
            user = Some(check_in.user.into_owned());
        }
    });
    outcome.ok().and(user)
}

/// Reads an input that brings its own schema, and says whether it does.
fn read_with_own_schema(format: Format, bytes: &[u8]) -> bool {
    let Some(end) = memchr::memmem::find(bytes, SCHEMA_END) else { return false };
    read(&decoder(format, &String::from_utf8_lossy(&bytes[..end])), &bytes[end + SCHEMA_END.len()..]);
    true
}

/// Bytes as an Avro record, perhaps after its schema.
pub fn fuzz_avro(bytes: &[u8]) {
    static DECODER: LazyLock<Arc<Decoder>> = LazyLock::new(|| decoder(Format::Avro, AVRO));
    static SCHEMA: LazyLock<apache_avro::Schema> = LazyLock::new(|| {
        // The parser's first use fixes its rules for names, and that must be ours.
        LazyLock::force(&DECODER);
        apache_avro::Schema::parse_str(AVRO).expect("a valid schema")
    });
    if read_with_own_schema(Format::Avro, bytes) {
        return;
    }
    let Some(user) = read(&DECODER, bytes) else { return };
    let reader = GenericDatumReader::builder(&SCHEMA).build().expect("a schema with no references");
    // The crate also checks the values that we pass over, so it refuses more.
    if let Ok(Value::Record(fields)) = reader.read_value(&mut &*bytes) {
        assert_eq!(fields.last(), Some(&("user".to_owned(), Value::String(user))));
    }
}

/// Bytes as a Protobuf record with its message indexes, perhaps after its schema.
pub fn fuzz_protobuf(bytes: &[u8]) {
    static DECODER: LazyLock<Arc<Decoder>> = LazyLock::new(|| decoder(Format::Protobuf, PROTOBUF));
    static VISIT: LazyLock<MessageDescriptor> = LazyLock::new(|| {
        let file = protox_parse::parse("visit.proto", PROTOBUF).expect("a valid schema");
        let mut pool = DescriptorPool::global();
        pool.add_file_descriptor_proto(file).expect("a valid schema");
        pool.get_message_by_name("Visit").expect("the schema's message")
    });
    if read_with_own_schema(Format::Protobuf, bytes) {
        return;
    }
    if let Some(user) = read(&DECODER, bytes)
        && let [0, first_message @ ..] = bytes
        && let Ok(message) = DynamicMessage::decode(VISIT.clone(), first_message)
    {
        assert_eq!(message.get_field_by_name("user").expect("the schema's field").as_str(), Some(&*user));
    }
}
