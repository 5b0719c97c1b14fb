//! Protobuf schemas: `protox-parse` parses the files, and this links their messages.
//!
//! Linking is lenient where a compiler's is not. Confluent's registry takes some imports for granted and does not
//! serve them, so options are never interpreted, and a field of an unknown type is only left out.

use base64::Engine;
use foldhash::HashMap;
use prost::Message as _;
use prost_types::field_descriptor_proto::{Label, Type};
use prost_types::{DescriptorProto, EnumDescriptorProto, FieldDescriptorProto, FileDescriptorProto};

use crate::daemon::records::json::MAX_DEPTH;

/// Types that the registry does not serve, with the fields that we read.
const BUILT_IN: [&str; 3] = [
    r#"syntax = "proto3"; package google.protobuf;
    message Timestamp { int64 seconds = 1; int32 nanos = 2; } message Duration { int64 seconds = 1; int32 nanos = 2; }
    message DoubleValue { double value = 1; } message FloatValue { float value = 1; }
    message Int64Value { int64 value = 1; } message UInt64Value { uint64 value = 1; }
    message Int32Value { int32 value = 1; } message UInt32Value { uint32 value = 1; }
    message BoolValue { bool value = 1; } message StringValue { string value = 1; } message BytesValue { bytes value = 1; }
    message Struct { map<string, Value> fields = 1; } message ListValue { repeated Value values = 1; }
    enum NullValue { NULL_VALUE = 0; }
    message Value { oneof kind {
        NullValue null_value = 1; double number_value = 2; string string_value = 3; bool bool_value = 4;
        Struct struct_value = 5; ListValue list_value = 6;
    } }"#,
    r#"syntax = "proto3"; package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }
    message TimeZone { string id = 1; }
    message DateTime {
        int32 year = 1; int32 month = 2; int32 day = 3; int32 hours = 4; int32 minutes = 5; int32 seconds = 6;
        int32 nanos = 7;
        oneof time_offset { google.protobuf.Duration utc_offset = 8; TimeZone time_zone = 9; }
    }"#,
    r#"syntax = "proto3"; package confluent.type; message Decimal { bytes value = 1; int32 scale = 3; }"#,
];

/// The messages of a file, and of all that it imports.
#[derive(Debug, Default)]
pub struct ProtoSchema {
    pub messages: Vec<Message>,
    /// The names of each enum's numbers.
    pub enums: Vec<Vec<(i32, String)>>,
    /// The file's own messages, in order.
    pub top_level: Vec<usize>,
}

#[derive(Debug)]
pub struct Message {
    pub form: Form,
    /// In order of their numbers.
    pub fields: Vec<Field>,
    /// The messages declared inside it, in order.
    pub nested: Vec<usize>,
}

/// How a message appears in JSON.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Object,
    MapEntry,
    /// As the one field that is set: the wrappers, `Struct`, `Value` and `ListValue`.
    Transparent,
    Timestamp,
    /// A `Timestamp` from Debezium, which writes a column with a zone as text.
    LocalTimestamp,
    Date,
    DateTime,
    Decimal,
}

#[derive(Debug)]
pub struct Field {
    pub name: String,
    /// Its name in Protobuf's own JSON, such as `storeId`.
    pub json_name: String,
    pub number: u64,
    pub kind: Kind,
    pub repeated: bool,
    pub oneof: Option<i32>,
    pub when_absent: Absent,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Scalar(Type),
    Enum(usize),
    Message(usize),
}

/// What a field that is not on the wire holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Absent {
    Null,
    /// 0, false or empty, which proto3 never writes.
    Zero,
    /// The text of a proto2 default.
    Default(String),
}

impl ProtoSchema {
    pub fn parse<'a>(text: &str, references: impl Iterator<Item = &'a str>) -> Result<Self, String> {
        let mut files = vec![parse_file(text)?];
        for text in references.chain(BUILT_IN) {
            files.push(parse_file(text)?);
        }

        // A file that only passes on another's messages stands for that one. Each reference follows those that it uses.
        let references = 1..files.len() - BUILT_IN.len();
        let is_wrapper = files[0].message_type.is_empty() && !files[0].public_dependency.is_empty();
        let wrapped = references.rev().find(|&position| is_wrapper && !files[position].message_type.is_empty());
        let mut linker = Linker { counts_map_entries: is_base64(text), ..Linker::default() };
        for (position, file) in files.iter().enumerate() {
            let scope = if file.package().is_empty() { String::new() } else { format!(".{}", file.package()) };
            let declared = linker.declare(&scope, &file.message_type, &file.enum_type, file.syntax() == "proto3");
            if position == wrapped.unwrap_or(0) {
                linker.schema.top_level = declared;
            }
        }
        Ok(linker.link())
    }
}

fn is_base64(text: &str) -> bool {
    !text.contains([' ', ';', '{'])
}

/// A registry gives a file as text. Some give back the descriptor in base64, if that is how it was registered.
fn parse_file(text: &str) -> Result<FileDescriptorProto, String> {
    if is_base64(text) {
        let bytes = base64::prelude::BASE64_STANDARD.decode(text.trim()).map_err(|error| error.to_string())?;
        FileDescriptorProto::decode(&*bytes).map_err(|error| error.to_string())
    } else {
        // The parser recurses without a limit of its own.
        let mut depth = 0usize;
        for byte in text.bytes() {
            depth = (depth + usize::from(byte == b'{')).saturating_sub(usize::from(byte == b'}'));
            if depth > MAX_DEPTH {
                return Err(format!("it is nested more than {MAX_DEPTH} deep"));
            }
        }
        protox_parse::parse("schema.proto", text).map_err(|error| error.to_string())
    }
}

#[derive(Default)]
struct Linker<'a> {
    schema: ProtoSchema,
    /// By full name, such as `.shop.Visit`.
    types: HashMap<String, Kind>,
    /// For each message: its full name, its declaration, and whether that is in proto3.
    declarations: Vec<(String, &'a DescriptorProto, bool)>,
    /// A record names its message by position. A descriptor lists a message for each map, and text only where it
    /// spells one out.
    counts_map_entries: bool,
}

impl<'a> Linker<'a> {
    /// Numbers the types of one scope and those inside them, and returns the scope's own messages.
    fn declare(
        &mut self,
        scope: &str,
        messages: &'a [DescriptorProto],
        enums: &[EnumDescriptorProto],
        proto3: bool,
    ) -> Vec<usize> {
        for declared in enums {
            self.types.entry(format!("{scope}.{}", declared.name())).or_insert(Kind::Enum(self.schema.enums.len()));
            self.schema.enums.push(declared.value.iter().map(|it| (it.number(), it.name().to_owned())).collect());
        }
        let mut own = Vec::new();
        for declared in messages {
            let (name, number) = (format!("{scope}.{}", declared.name()), self.schema.messages.len());
            let form = form(&name, declared);
            self.types.entry(name.clone()).or_insert(Kind::Message(number));
            self.declarations.push((name.clone(), declared, proto3));
            self.schema.messages.push(Message { form, fields: Vec::new(), nested: Vec::new() });
            self.schema.messages[number].nested =
                self.declare(&name, &declared.nested_type, &declared.enum_type, proto3);
            if form != Form::MapEntry
                || self.counts_map_entries
                || declared.options.as_ref().is_some_and(says_map_entry)
            {
                own.push(number);
            }
        }
        own
    }

    fn link(mut self) -> ProtoSchema {
        for (number, (name, declared, proto3)) in self.declarations.iter().enumerate() {
            // A map's key and value are never null, whatever the syntax.
            let implicit_zeros = *proto3 || self.schema.messages[number].form == Form::MapEntry;
            let mut fields: Vec<_> =
                declared.field.iter().filter_map(|field| self.field(field, name, implicit_zeros)).collect();
            fields.sort_by_key(|field| field.number);
            self.schema.messages[number].fields = fields;
        }
        if self.declarations.iter().any(|(_, declared, _)| is_debeziums(declared)) {
            for message in self.schema.messages.iter_mut().filter(|message| message.form == Form::Timestamp) {
                message.form = Form::LocalTimestamp;
            }
        }
        self.schema
    }

    fn field(&self, field: &FieldDescriptorProto, scope: &str, implicit_zeros: bool) -> Option<Field> {
        let kind = match (field.r#type(), &field.type_name) {
            (Type::Group, _) => return None,
            (_, Some(name)) => self.resolve(name, scope)?,
            (scalar, None) => Kind::Scalar(scalar),
        };
        let has_presence = matches!(kind, Kind::Message(_)) || field.oneof_index.is_some() || field.proto3_optional();
        let when_absent = match &field.default_value {
            Some(default) => Absent::Default(default.clone()),
            None if implicit_zeros && !has_presence => Absent::Zero,
            None => Absent::Null,
        };
        Some(Field {
            name: field.name().to_owned(),
            json_name: field.json_name.clone().unwrap_or_else(|| camel_case(field.name())),
            number: u64::try_from(field.number()).ok()?,
            kind,
            repeated: field.label() == Label::Repeated,
            oneof: field.oneof_index,
            when_absent,
        })
    }

    /// Looks for a type in the scope where it is used, and then in each scope around that.
    fn resolve(&self, name: &str, mut scope: &str) -> Option<Kind> {
        if name.starts_with('.') {
            return self.types.get(name).copied();
        }
        loop {
            if let Some(kind) = self.types.get(&format!("{scope}.{name}")) {
                return Some(*kind);
            }
            scope = scope.rsplit_once('.')?.0;
        }
    }
}

/// Whether it is the `source` of an envelope, or a flattened row.
fn is_debeziums(message: &DescriptorProto) -> bool {
    let has = |name: &str| message.field.iter().any(|field| field.name() == name);
    has("connector") && has("ts_ms") || has("__op") || has("__deleted")
}

fn form(full_name: &str, declared: &DescriptorProto) -> Form {
    match full_name {
        ".google.protobuf.Timestamp" => Form::Timestamp,
        ".google.type.Date" => Form::Date,
        ".google.type.DateTime" => Form::DateTime,
        ".confluent.type.Decimal" => Form::Decimal,
        ".google.protobuf.Struct" => Form::Transparent,
        _ if full_name.starts_with(".google.protobuf.") && full_name.ends_with("Value") => Form::Transparent,
        _ if declared.options.as_ref().is_some_and(|options| options.map_entry() || says_map_entry(options)) => {
            Form::MapEntry
        }
        _ => Form::Object,
    }
}

/// Some registries write a map as its entry message, with `option map_entry = true`.
fn says_map_entry(options: &prost_types::MessageOptions) -> bool {
    options.uninterpreted_option.iter().flat_map(|option| &option.name).any(|part| part.name_part == "map_entry")
}

fn camel_case(name: &str) -> String {
    let mut words = name.split('_');
    let mut camel = words.next().unwrap_or_default().to_owned();
    for word in words {
        let mut letters = word.chars();
        camel.extend(letters.next().map(|first| first.to_ascii_uppercase()));
        camel.extend(letters);
    }
    camel
}
