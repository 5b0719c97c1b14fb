//! Records of the queries and network topics.
//!
//! Both are compacted, so a record must carry the key of the thing it describes. Under another key, compaction
//! would erase the wrong record, and a rebuild would differ from the run before it.

use std::borrow::Cow;

use serde_json::{Value, json};

use super::json::{json_text, within_limit};
use super::registry::Framed;
use super::{Reason, Reject};
use crate::engine::model::{
    FieldError, Fields, Friendship, NetworkUpdate, Place, Position, Query, TopicInfluence, check_id, quoted,
};

/// A name has a key of its own. Under the key of a removal, a later name would have compaction erase the removal.
const NAME_PREFIX: &str = "name:";
const ALIAS_PREFIX: &str = "alias:";

/// The JSON in a value, which may stand behind a schema registry's prefix.
fn parse(value: Option<&[u8]>) -> Result<Value, Reject> {
    let bytes = within_limit(value)?;
    let json = match Framed::of(bytes, None)? {
        Some(framed) if framed.looks_like_json() => framed.payload,
        Some(framed) => {
            let detail = format!("this is {}, which only check-ins may be; send JSON", framed.likely_format());
            return Err(Reject::new(Reason::Malformed, detail));
        }
        None => bytes,
    };
    Ok(serde_json::from_str(json_text(json)?)?)
}

/// The text of a key. Behind a schema registry's prefix it is a string, or a record of one, in any of its formats.
fn key_text(key: &[u8]) -> Option<Cow<'_, str>> {
    let Ok(Some(framed)) = Framed::of(key, None) else { return str::from_utf8(key).ok().map(Cow::from) };
    let json = framed.json().and_then(|json| serde_json::from_str(json).ok());
    let json = match json {
        Some(Value::Object(fields)) if fields.len() == 1 => fields.into_iter().next().map(|(_, value)| value),
        other => other,
    };
    match (json, framed.lone_string()) {
        (Some(Value::String(text)), _) => Some(text.into()),
        (_, Some(text)) => Some(text.into()),
        (Some(Value::Number(number)), None) => Some(number.to_string().into()),
        _ => str::from_utf8(framed.payload).ok().filter(|text| !text.contains(char::is_control)).map(Cow::from),
    }
}

/// Reads the id of a query from its record's key.
pub fn decode_query_key(key: Option<&[u8]>) -> Result<Cow<'_, str>, Reject> {
    let id = key.and_then(key_text);
    let id = id.ok_or_else(|| FieldError::new("key", "missing or not UTF-8; use the query's id as the key"))?;
    check_id("key", &id)?;
    Ok(id)
}

/// Reads the query that is registered under `id`. The value need not repeat the id.
pub fn decode_query(id: &str, value: &[u8]) -> Result<Query, Reject> {
    let mut record = parse(Some(value))?;
    if let Some(object) = record.as_object_mut() {
        object.entry("id").or_insert(id.into());
    }
    let query = Query::from_json(&record)?;
    if query.id != id {
        let problem = format!("{} differs from the record's key, {}; make them equal", quoted(&query.id), quoted(id));
        return Err(FieldError::new("id", problem).into());
    }
    Ok(query)
}

/// Reads a network update.
pub fn decode_update(key: Option<&[u8]>, value: Option<&[u8]>) -> Result<NetworkUpdate, Reject> {
    if value.is_none() {
        // It is the only way to erase a name from the topic.
        if let Some(id) = key.and_then(key_text).as_deref().and_then(|key| key.strip_prefix(NAME_PREFIX)) {
            check_id("key", id)?;
            return Ok(NetworkUpdate::NameUser(id.to_owned(), None));
        }
        // Nor may an erased user's alias stay in force until compaction, and then be gone.
        if let Some(id) = key.and_then(key_text).as_deref().and_then(|key| key.strip_prefix(ALIAS_PREFIX)) {
            check_id("key", id)?;
            return Ok(NetworkUpdate::AliasUser(id.to_owned(), None));
        }
        return Err(Reject::new(Reason::Empty, r#"a tombstone removes nothing; send the thing with "removed":true"#));
    }
    let update = read_update(&parse(value)?)?;
    let expected = update_key(&update);
    if !key.and_then(key_text).is_some_and(|key| key == expected || respell_pair(&key).as_ref() == Some(&expected)) {
        return Err(Reject::new(Reason::Invalid, format!("the key does not match the value; use the key {expected}")));
    }
    Ok(update)
}

/// The key under which an update must be written.
pub fn update_key(update: &NetworkUpdate) -> String {
    match update {
        NetworkUpdate::SetFriendship(Friendship { source, target, .. })
        | NetworkUpdate::RemoveFriendship(source, target) => friendship_key([source, target]),
        NetworkUpdate::SetPlace(Place { id, .. }) | NetworkUpdate::RemovePlace(id) => format!("place:{id}"),
        NetworkUpdate::RemoveUser(id) => format!("user:{id}"),
        NetworkUpdate::NameUser(id, _) => format!("{NAME_PREFIX}{id}"),
        NetworkUpdate::AliasUser(id, _) => format!("{ALIAS_PREFIX}{id}"),
        NetworkUpdate::AliasPlace(id, _) => format!("place_alias:{id}"),
    }
}

/// The users in the key of a friendship, a name or an alias.
pub fn users_in_key(key: Option<&[u8]>) -> Vec<String> {
    let Some(key) = key.and_then(key_text) else { return Vec::new() };
    match key.strip_prefix(NAME_PREFIX).or_else(|| key.strip_prefix(ALIAS_PREFIX)) {
        Some(id) => vec![id.to_owned()],
        None => pair_in_key(&key).map(Vec::from).unwrap_or_default(),
    }
}

fn pair_in_key(key: &str) -> Option<[String; 2]> {
    let pair: [Value; 2] = serde_json::from_str(key.strip_prefix("friendship:")?).ok()?;
    Some(pair.map(|id| id.as_str().map_or_else(|| id.to_string(), str::to_owned)))
}

/// A friendship's key as we would write it. JSON libraries differ in their spacing.
fn respell_pair(key: &str) -> Option<String> {
    pair_in_key(key).map(|[a, b]| friendship_key([&a, &b]))
}

fn friendship_key(mut pair: [&str; 2]) -> String {
    pair.sort_unstable();
    format!("friendship:{}", json!(pair))
}

/// Reads the value of a network update.
pub fn read_update(record: &Value) -> Result<NetworkUpdate, FieldError> {
    const KINDS: [&str; 5] = ["friendship", "place", "user", "alias", "place_alias"];
    let fields = Fields::of(record, "update", &[&KINDS[..], &["removed"]].concat())?;
    let removed = fields.optional("removed", "true or false", Value::as_bool)?.unwrap_or(false);
    let mut given = KINDS.into_iter().map(|kind| (kind, &record[kind])).filter(|(_, value)| !value.is_null());
    match (given.next(), given.next()) {
        (Some(("friendship", value)), None) => friendship(value, removed),
        (Some(("place", value)), None) => place(value, removed),
        (Some(("user", value)), None) => user(value, removed),
        (Some(("alias", value)), None) => alias(value, "alias", "user", removed, NetworkUpdate::AliasUser),
        (Some((kind, value)), None) => alias(value, kind, "place", removed, NetworkUpdate::AliasPlace),
        _ => Err(FieldError::new("update", "give exactly one of friendship, place, user, alias and place_alias")),
    }
}

fn alias(
    value: &Value,
    kind: &str,
    target: &str,
    removed: bool,
    update: fn(String, Option<String>) -> NetworkUpdate,
) -> Result<NetworkUpdate, FieldError> {
    let fields = Fields::of(value, kind, &["id", target])?;
    Ok(update(fields.id("id")?, if removed { None } else { Some(fields.id(target)?) }))
}

fn user(value: &Value, removed: bool) -> Result<NetworkUpdate, FieldError> {
    let id = Fields::of(value, "user", &["id", "name"])?.id("id")?;
    if removed {
        return Ok(NetworkUpdate::RemoveUser(id));
    }
    if value.get("name").is_none() {
        let problem = "must be true, unless the user has a `name`. A removal cannot be undone, so give one who returns a new \
            id. If this record has a removal's key, send the removal again, or compaction will erase it";
        return Err(FieldError::new("removed", problem));
    }
    Ok(NetworkUpdate::NameUser(id, name(value)?))
}

/// The error does not quote the value, since it is logged.
fn name(thing: &Value) -> Result<Option<String>, FieldError> {
    match &thing["name"] {
        Value::Null => Ok(None),
        Value::String(name) => Ok(Some(name.clone())),
        _ => Err(FieldError::new("name", "is not valid; give a string, or null for none")),
    }
}

/// Whether a record of the network topic, valid or not, may hold a user's name.
pub fn may_name_a_user(key: Option<&[u8]>, value: &[u8]) -> bool {
    let has = |bytes: &[u8], word: &[u8]| memchr::memmem::find(&bytes.to_ascii_lowercase(), word).is_some();
    let key = key.unwrap_or_default();
    has(key, NAME_PREFIX.as_bytes()) || has(value, b"name") && (has(value, b"user") || has(key, b"user"))
}

fn friendship(value: &Value, removed: bool) -> Result<NetworkUpdate, FieldError> {
    let fields = Fields::of(value, "friendship", &["source", "target", "influence", "reverse_influence", "topics"])?;
    let (source, target) = (fields.id("source")?, fields.id("target")?);
    if removed {
        return Ok(NetworkUpdate::RemoveFriendship(source, target));
    }
    let (influence, reverse_influence) = influences(&fields)?;
    let by_topic = fields.optional("topics", "an object with a field for each topic", Value::as_object)?;
    let mut topics = Vec::new();
    for (topic, value) in by_topic.into_iter().flatten() {
        let (influence, reverse_influence) =
            influences(&Fields::of(value, "topics", &["influence", "reverse_influence"])?)?;
        topics.push(TopicInfluence { topic: topic.clone(), influence, reverse_influence });
    }
    let friendship = Friendship { source, target, influence, reverse_influence, topics };
    friendship.validate()?;
    Ok(NetworkUpdate::SetFriendship(friendship))
}

/// As in friendships.csv: with no influence given it is 1 both ways, and otherwise a direction not given has none.
fn influences(fields: &Fields<'_>) -> Result<(f64, f64), FieldError> {
    let read = |name| fields.optional(name, "a number from 0 to 1", Value::as_f64);
    Ok(match (read("influence")?, read("reverse_influence")?) {
        (None, None) => (1.0, 1.0),
        (forward, reverse) => (forward.unwrap_or(0.0), reverse.unwrap_or(0.0)),
    })
}

fn place(value: &Value, removed: bool) -> Result<NetworkUpdate, FieldError> {
    let fields = Fields::of(value, "place", &["id", "lat", "lon", "keywords", "node", "name"])?;
    let id = fields.id("id")?;
    if removed {
        return Ok(NetworkUpdate::RemovePlace(id));
    }
    let degrees = |name| fields.required(name, "a number of degrees", Value::as_f64);
    let has_position = !(value["lat"].is_null() && value["lon"].is_null());
    let position = if has_position { Some(Position { lat: degrees("lat")?, lon: degrees("lon")? }) } else { None };
    let place = Place {
        node: if value["node"].is_null() { None } else { Some(fields.id("node")?) },
        name: name(value)?,
        ..Place::at(id, position, fields.strings("keywords")?.unwrap_or_default())
    };
    place.validate()?;
    Ok(NetworkUpdate::SetPlace(place))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(key: &str, value: &str) -> Result<NetworkUpdate, String> {
        decode_update(Some(key.as_bytes()), Some(value.as_bytes())).map_err(|reject| reject.detail)
    }

    #[test]
    fn a_query_takes_its_id_from_the_key_and_may_not_contradict_it() {
        assert_eq!(decode_query("q", br#"{"user":1,"keywords":["a"]}"#), Ok(Query::new("q", "1", ["a"])));
        assert!(decode_query("q", br#"{"id":"r","user":1,"keywords":["a"]}"#).unwrap_err().detail.contains("key"));
    }

    #[test]
    fn a_key_behind_the_registrys_prefix_is_its_text_alone() {
        // A JSON string, a JSON record, Avro, Protobuf, and bare text.
        for payload in [&b"\"burgers\""[..], br#"{"id":"burgers"}"#, b"\x0eburgers", b"\0\x0a\x07burgers", b"burgers"] {
            let key = [b"\0\0\0\0\x07", payload].concat();
            assert_eq!(decode_query_key(Some(&key)).as_deref(), Ok("burgers"), "{}", key.escape_ascii());
        }
        let removal = decode_update(Some(b"\0\0\0\0\x07\"user:17\""), Some(br#"{"user":{"id":17.0},"removed":true}"#));
        assert_eq!(removal, Ok(NetworkUpdate::RemoveUser("17".into())));
        assert!(decode_query("q", b"\0\0\0\0\x07\x02q\x021").unwrap_err().detail.contains("Avro"));
    }

    #[test]
    fn each_kind_of_update_is_read() {
        let one_way = Friendship { influence: 0.6, reverse_influence: 0.0, ..Friendship::new("9", "42") };
        for key in [r#"friendship:["42","9"]"#, r#"friendship:["42", "9"]"#, "friendship:[9,42]"] {
            let update = read(key, r#"{"friendship":{"source":9,"target":"42","influence":0.6}}"#);
            assert_eq!(update, Ok(NetworkUpdate::SetFriendship(one_way.clone())));
        }
        assert_eq!(
            read("place:p8", r#"{"place":{"id":"p8","lat":40.5,"lon":-74,"keywords":["burger"]}}"#),
            Ok(NetworkUpdate::SetPlace(Place::new("p8", Position { lat: 40.5, lon: -74.0 }, ["burger"])))
        );
        let gone = read("place:p8", r#"{"place":{"id":"p8"},"removed":true}"#);
        assert_eq!(gone, Ok(NetworkUpdate::RemovePlace("p8".into())));
        assert_eq!(read("user:17", r#"{"user":{"id":17},"removed":true}"#), Ok(NetworkUpdate::RemoveUser("17".into())));
    }

    #[test]
    fn names_are_read_and_never_quoted() {
        let named = |name: Option<&str>| Ok(NetworkUpdate::NameUser("17".into(), name.map(Into::into)));
        assert_eq!(read("name:17", r#"{"user":{"id":17,"name":"Ana"}}"#), named(Some("Ana")));
        assert!(read("user:17", r#"{"user":{"id":17,"name":"Ana"}}"#).unwrap_err().contains("use the key name:17"));
        assert_eq!(decode_update(Some(b"name:17"), None).ok(), named(None).ok());
        assert_eq!(read("name:17", r#"{"user":{"id":17,"name":null}}"#), named(None));
        let place = read("place:p", r#"{"place":{"id":"p","lat":0,"lon":0,"name":"Quay"}}"#);
        assert!(matches!(place, Ok(NetworkUpdate::SetPlace(place)) if place.name.as_deref() == Some("Quay")));
        for value in [
            r#"{"user":{"id":18,"name":"Secret"}}"#,
            r#"{"user":{"id":17,"name":["Secret"]}}"#,
            r#"{"user":{"id":17,"fullName":"Secret"}}"#,
            r#"{"id":17,"name":"Secret"}"#,
            r#"{"user":{"id":17,"name":"Secret"#,
        ] {
            assert!(!read("user:17", value).unwrap_err().contains("Secret"), "{value}");
            assert!(may_name_a_user(Some(b"user:17"), value.as_bytes()), "{value}");
        }
        assert!(!may_name_a_user(Some(b"user:17"), br#"{"user":{"id":18},"removed":true}"#));
    }

    #[test]
    fn a_bad_update_says_what_to_send() {
        for (key, value, words) in [
            ("user:18", r#"{"user":{"id":17},"removed":true}"#, "use the key user:17"),
            ("user:17", r#"{"user":{"id":17}}"#, "`removed`"),
            ("user:17", r#"{"user":{"id":17},"removed":false}"#, "cannot be undone"),
            ("alias:1", r#"{"alias":{"id":2,"user":1}}"#, "use the key alias:2"),
            ("place:p", r#"{"place":{"id":"p","lat":91,"lon":0}}"#, "`lat`"),
            ("place:p", r#"{"plase":{"id":"p"}}"#, "did you mean `place`"),
            ("x", r#"{"friendship":{"source":1,"target":2,"topics":{"food":{"influence":2}}}}"#, "`influence`"),
            ("x", "{}", "exactly one"),
        ] {
            let problem = read(key, value).unwrap_err();
            assert!(problem.contains(words), "{problem}");
        }
        assert!(decode_update(Some(b"user:17"), None).unwrap_err().detail.contains("removed"));
    }
}
