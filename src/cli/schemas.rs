//! Keeps `schemas/` and the lists of settings in step with the types. `UPDATE_SCHEMAS=1 cargo test` rewrites the schemas.

use std::any::TypeId;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, schema_for};
use serde_json::{Value, json};

use super::config::{dotted, flags};
use super::settings::AllSettings;
use crate::daemon::records::{Progress, Published, check_in_schema, update_schema};
use crate::engine::model::{Answer, Change, MemberEvent, Query, Span};

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The schema of what is written, in which a field that is always there is required.
fn written<T: JsonSchema>() -> Value {
    SchemaSettings::default().for_serialize().into_generator().into_root_schema_for::<T>().to_value()
}

fn setting_schema(arg: &Arg) -> Value {
    let parsed = arg.get_value_parser().type_id();
    let choices: Vec<_> = arg.get_possible_values().iter().map(|value| value.get_name().to_owned()).collect();
    let mut schema = match arg.get_action() {
        ArgAction::SetTrue => json!({"type": "boolean"}),
        _ if dotted(arg) == "kafka" => json!({"type": "object"}),
        _ if dotted(arg) == "guests" => {
            json!({"type": ["array", "string", "integer"], "items": {"type": ["string", "integer"]}})
        }
        ArgAction::Append => json!({"type": ["array", "string"], "items": {"type": "string"}}),
        _ if !choices.is_empty() => json!({"enum": choices}),
        _ if parsed == TypeId::of::<Span>() => json!({"type": "string", "pattern": schema_for!(Span).get("pattern")}),
        _ if [TypeId::of::<u32>(), TypeId::of::<u64>(), TypeId::of::<usize>()].iter().any(|id| parsed == *id) => {
            json!({"type": "integer", "minimum": 0})
        }
        _ if arg.get_value_names().is_some_and(|names| names[0] == "0..1") => {
            json!({"type": "number", "minimum": 0, "maximum": 1})
        }
        _ => json!({"type": "string"}),
    };
    schema["description"] = arg.get_help().map(ToString::to_string).into();
    if let [default] = arg.get_default_values() {
        let text = default.to_string_lossy();
        schema["default"] = serde_json::from_str(&text).unwrap_or(text.into());
    }
    schema
}

fn settings_schema() -> Value {
    let table = || json!({"type": "object", "additionalProperties": false, "properties": {}});
    let mut schema = table();
    for arg in flags::<AllSettings>().get_arguments() {
        let (name, mut outer) = (dotted(arg), &mut schema);
        for step in name.split('.') {
            outer = outer["properties"].as_object_mut().unwrap().entry(step).or_insert_with(table);
        }
        *outer = setting_schema(arg);
    }
    schema
}

#[test]
fn the_schemas_are_current() {
    let schemas = [
        ("query", "Query", schema_for!(Query).to_value()),
        ("checkin", "Check-in", check_in_schema()),
        ("network-update", "Network update", update_schema()),
        ("answer", "Answer", written::<Answer>()),
        ("change", "Change", written::<Change>()),
        ("community", "Community", written::<Published>()),
        ("member-event", "Member event", written::<MemberEvent>()),
        ("progress", "Progress", written::<Progress>()),
        ("settings", "Settings of regulars", settings_schema()),
    ];
    for (name, title, body) in schemas {
        let mut schema = json!({"$schema": "https://json-schema.org/draft/2020-12/schema", "title": title});
        schema
            .as_object_mut()
            .unwrap()
            .extend(body.as_object().cloned().unwrap().into_iter().filter(|(k, _)| k != "title"));
        let (path, text) = (in_repository(&format!("schemas/{name}.schema.json")), format!("{schema:#}\n"));
        if std::env::var_os("UPDATE_SCHEMAS").is_some() {
            std::fs::write(&path, &text).unwrap();
        }
        let stored = std::fs::read_to_string(&path).unwrap_or_default().replace('\r', "");
        assert!(stored == text, "{} is stale; run UPDATE_SCHEMAS=1 cargo test --lib schemas", path.display());
    }
}

#[test]
fn the_manual_and_the_example_file_name_every_setting() {
    let read = |path| std::fs::read_to_string(in_repository(path)).unwrap();
    let (manual, example) = (read("docs/settings.md"), read("deploy/regulars.toml"));
    // The example's settings are commented out, with no space after the mark.
    let uncommented = example
        .lines()
        .map(|line| line.strip_prefix('#').filter(|rest| rest.starts_with(|c| c != ' ')).unwrap_or(line));
    let example: Value = toml::from_str(&uncommented.collect::<Vec<_>>().join("\n")).unwrap();
    jsonschema::validate(&settings_schema(), &example).unwrap();
    for name in flags::<AllSettings>().get_arguments().map(dotted) {
        assert!(manual.contains(&format!("`{name}`")), "docs/settings.md lacks `{name}`");
        assert!(
            example.pointer(&format!("/{}", name.replace('.', "/"))).is_some(),
            "deploy/regulars.toml lacks {name}"
        );
    }
}
