//! Our Avro and Protobuf readers against the decoders of `apache-avro` and `prost-reflect`, on one thread.
//!
//! Ours also find the three wanted fields and write them as JSON, which would come on top of the crates' time.

use std::hint::black_box;

use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value as Avro;
use apache_avro::writer::datum::GenericDatumWriter;
use cpu_time::ThreadTime;
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, Value as Proto};
use regulars::internal::schema_reader;
use serde_json::json;

const REPEATS: u32 = if cfg!(debug_assertions) { 100 } else { 200_000 };
const WANTED: [&str; 3] = ["user", "place", "time"];

/// A name and, for a text field, its value. Any other field is a number.
type Field = (String, Option<&'static str>);

fn fields(count: usize) -> Vec<Field> {
    let wanted = WANTED.map(str::to_owned).into_iter().zip([Some("104729"), Some("p7919"), None]);
    wanted.chain((3..count).map(|at| (format!("column_{at}"), (at % 2 == 0).then_some("flat white")))).collect()
}

/// The least of five rounds, in nanoseconds a record.
fn time<T>(bytes: &[u8], read: impl Fn(&[u8]) -> T) -> u128 {
    let round = |_| {
        let began = ThreadTime::now();
        for _ in 0..REPEATS {
            black_box(read(black_box(bytes)));
        }
        (began.elapsed() / REPEATS).as_nanos()
    };
    (0..5).map(round).min().unwrap()
}

fn avro(fields: &[Field]) -> [u128; 2] {
    let declare = |(name, text): &Field| json!({"name": name, "type": if text.is_some() { "string" } else { "long" }});
    let text =
        json!({"type": "record", "name": "Sale", "fields": Vec::from_iter(fields.iter().map(declare))}).to_string();
    let schema = apache_avro::Schema::parse_str(&text).unwrap();
    let value = |(name, text): &Field| (name.clone(), text.map_or(Avro::Long(1_769_799_900), Avro::from));
    let writer = GenericDatumWriter::builder(&schema).build().unwrap();
    let bytes = writer.write_value_to_vec(Avro::Record(fields.iter().map(value).collect())).unwrap();
    let (ours, theirs) = (schema_reader(&text, &WANTED), GenericDatumReader::builder(&schema).build().unwrap());
    [time(&bytes, |bytes| ours(bytes).unwrap()), time(&bytes, |mut bytes| theirs.read_value(&mut bytes).unwrap())]
}

fn protobuf(fields: &[Field]) -> [u128; 2] {
    let declare = |((name, text), number): (&Field, u32)| {
        format!("{} {name} = {number};", if text.is_some() { "string" } else { "int64" })
    };
    let text =
        format!(r#"syntax = "proto3"; message Sale {{ {} }}"#, String::from_iter(fields.iter().zip(1..).map(declare)));
    let mut pool = DescriptorPool::new();
    pool.add_file_descriptor_proto(protox_parse::parse("sale.proto", &text).unwrap()).unwrap();
    let sale = pool.get_message_by_name("Sale").unwrap();
    let mut message = DynamicMessage::new(sale.clone());
    for (name, text) in fields {
        message.set_field_by_name(name, text.map_or(Proto::I64(1_769_799_900), |text| Proto::String(text.into())));
    }
    let (bytes, ours) = (message.encode_to_vec(), schema_reader(&text, &WANTED));
    [
        time(&bytes, |bytes| ours(bytes).unwrap()),
        time(&bytes, |bytes| DynamicMessage::decode(sale.clone(), bytes).unwrap()),
    ]
}

pub fn compare() {
    println!("| Record | Ours | The crate's decoder |\n|---|---|---|");
    for count in [3, 20] {
        for (format, [ours, theirs]) in [("Avro", avro(&fields(count))), ("Protobuf", protobuf(&fields(count)))] {
            println!("| {format}, {count} fields | {ours} ns | {theirs} ns |");
        }
    }
    println!();
}
