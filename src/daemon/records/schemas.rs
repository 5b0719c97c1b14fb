//! The schemas of the records that are read field by field, and so have no type to derive one from.

use serde_json::{Value, json};

use crate::engine::model::limits::MAX_ID_BYTES;

fn id() -> Value {
    json!({"type": ["string", "integer"], "minLength": 1, "maxLength": MAX_ID_BYTES})
}

fn object(properties: Value, required: &[&str]) -> Value {
    json!({"type": "object", "additionalProperties": false, "properties": properties, "required": required})
}

#[cfg(test)]
pub(crate) fn check_in_schema() -> Value {
    let time =
        "RFC 3339, or an epoch time from seconds to nanoseconds. Without it, the Kafka record's timestamp is used.";
    let user = json!({"description": "Empty or null for a guest.", "type": ["string", "integer", "null"], "maxLength": MAX_ID_BYTES});
    json!({
        "description": "A user's visit to a place, under the default field names. Other fields are ignored.",
        "type": "object",
        "properties": {"user": user, "place": id(), "time": {"description": time, "type": ["string", "number", "null"]}},
        "required": ["user", "place"],
    })
}

pub(crate) fn update_schema() -> Value {
    let share = json!({"type": "number", "minimum": 0, "maximum": 1});
    let degrees = |most: i32| json!({"type": "number", "minimum": -most, "maximum": most});
    let topic = object(json!({"influence": share, "reverse_influence": share}), &[]);
    let friendship = json!({
        "source": id(), "target": id(), "influence": share, "reverse_influence": share,
        "topics": {"type": "object", "additionalProperties": topic},
    });
    let keywords = json!({"type": "array", "items": {"type": "string"}});
    let name = json!({"type": ["string", "null"]});
    let place =
        json!({"id": id(), "lat": degrees(90), "lon": degrees(180), "keywords": keywords, "node": id(), "name": name});
    let user = json!({"id": id(), "name": name});
    let (alias, place_alias) = (json!({"id": id(), "user": id()}), json!({"id": id(), "place": id()}));
    let (either, removed) = (json!({"type": "boolean"}), json!({"const": true}));
    let set = |kind: &str, thing: Value| object(json!({kind: thing, "removed": either}), &[kind]);
    let remove = |kind: &str, thing: Value| {
        object(json!({kind: object(thing, &["id"]), "removed": removed}), &[kind, "removed"])
    };
    let without_position = json!({"id": id(), "keywords": keywords, "node": id(), "name": name});
    let updates = [
        set("friendship", object(friendship, &["source", "target"])),
        set("place", object(place.clone(), &["id", "lat", "lon"])),
        set("place", object(without_position, &["id"])),
        remove("place", place),
        set("user", object(user.clone(), &["id", "name"])),
        remove("user", user),
        set("alias", object(alias.clone(), &["id", "user"])),
        remove("alias", alias),
        set("place_alias", object(place_alias.clone(), &["id", "place"])),
        remove("place_alias", place_alias),
    ];
    json!({"description": "Replaces all that the data folder or an earlier update said of one thing.", "anyOf": updates})
}

#[test]
fn the_schema_of_updates_takes_just_what_the_daemon_takes() {
    let validator = jsonschema::validator_for(&update_schema()).unwrap();
    let things = [
        (
            "friendship",
            r#"friendship:["a","b"]"#,
            json!({"source": "a", "target": "b", "influence": 0.5, "reverse_influence": 1, "topics": {"t": {"influence": 0}}}),
        ),
        ("place", "place:1", json!({"id": 1, "lat": 40.5, "lon": -74, "keywords": ["a"], "node": "n", "name": "P"})),
        ("user", "user:u", json!({"id": "u", "name": "U"})),
        ("alias", "alias:2", json!({"id": 2, "user": "1"})),
        ("place_alias", "place_alias:2", json!({"id": 2, "place": "1"})),
    ];
    for (kind, key, whole) in things {
        let mut variants = vec![(whole.clone(), false), (whole.clone(), true)];
        for name in whole.as_object().unwrap().keys().map(String::as_str).chain(["unknown"]) {
            let (mut without, mut spoiled) = (whole.clone(), whole.clone());
            without.as_object_mut().unwrap().remove(name);
            spoiled[name] = json!(200.5);
            variants.extend([(without.clone(), true), (without, false), (spoiled, false)]);
        }
        for (thing, removed) in variants {
            let record = json!({kind: thing, "removed": removed});
            let key = if kind == "user" && !removed { "name:u" } else { key };
            let read = super::decode_update(Some(key.as_bytes()), Some(&super::to_json(&record)));
            assert_eq!(validator.is_valid(&record), read.is_ok(), "{record}: {read:?}");
        }
    }
}
