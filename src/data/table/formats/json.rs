//! JSON records as rows. A nested field's heading is its path, such as `customer.id`, and a list's items are joined
//! by `|`. A GeoJSON feature gives its properties, its position as `lat` and `lon`, and its own id as `feature_id`.
//!
//! Records leave out the fields that they lack, so the file is read once for its headings and again for its rows.

use std::borrow::Cow;
use std::fmt;
use std::path::Path;

use foldhash::HashMap;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};

use serde_json::value::RawValue;

use super::geojson::middle_of;
use super::json_split::each_record;
use super::stream::Sink;
use crate::data::FileError;
use crate::data::table::header::{Header, plain};
use crate::data::table::record::Record;
use crate::data::text::Text;
use crate::engine::model::Position;

const MAX_COLUMNS: usize = 10_000;
/// Objects that are nested deeper stay JSON text.
const MAX_DEPTH: usize = 8;

/// MongoDB's extended JSON wraps a value in an object whose one field names its type.
const MONGO_WRAPPERS: [&str; 6] = ["$oid", "$date", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"];

/// A heading and a value.
type Field<'a> = (Cow<'a, str>, Cow<'a, str>);

pub fn decode(file: &Path, sink: &mut Sink) -> Result<(), FileError> {
    let (headings, has_features) = read_headings(file, sink)?;
    let positions: HashMap<_, _> = headings.iter().cloned().zip(0..).collect();
    let header = Header::of_fields(headings, &sink.wanted, &sink.path, &sink.options).map_err(|error| {
        let lacks_ids = has_features && error.problem.starts_with("no column `id`");
        if lacks_ids { sink.error(format!("the features have no id, and there is {}", error.problem)) } else { error }
    });
    sink.start(header?)?;
    let mut cells = vec![String::new(); positions.len()];
    each_record(Text::open(file, &sink.options)?.quiet(), |line, item, text| {
        let row = fields(text).map(|fields| {
            cells.iter_mut().for_each(String::clear);
            for (heading, value) in fields {
                if let Some(&position) = positions.get(&*heading) {
                    let cell: &mut String = &mut cells[position];
                    cell.replace_range(.., &value);
                }
            }
            cells.iter().map(String::as_str).collect::<Record>()
        });
        sink.item(line, item, row)
    })
}

/// Every field that any record has, in the order in which they first appear, and whether any is a GeoJSON feature.
fn read_headings(file: &Path, sink: &Sink) -> Result<(Vec<String>, bool), FileError> {
    let mut has_features = false;
    let (mut positions, mut first_error) = (HashMap::<String, usize>::default(), None);
    each_record(Text::open(file, &sink.options)?, |line, item, text| {
        has_features |= item.is_some_and(|item| item.noun == "feature");
        match fields(text) {
            Ok(fields) => {
                for (heading, _) in fields {
                    if !positions.contains_key(&*heading) {
                        positions.insert(heading.into_owned(), positions.len());
                    }
                }
            }
            Err(problem) if first_error.is_none() => first_error = Some(FileError::on_line(file, line, problem)),
            Err(_) => {}
        }
        if positions.len() > MAX_COLUMNS {
            let problem = format!("the records have over {MAX_COLUMNS} different fields; give one object for each row");
            return Err(FileError::on_line(file, line, problem));
        }
        Ok(())
    })?;
    if positions.is_empty() {
        return Err(first_error.unwrap_or_else(|| sink.error("the file is empty; it needs a JSON object for each row")));
    }
    let mut headings: Vec<_> = positions.into_iter().collect();
    headings.sort_unstable_by_key(|(_, position)| *position);
    Ok((headings.into_iter().map(|(heading, _)| heading).collect(), has_features))
}

fn fields(text: &str) -> Result<Vec<Field<'_>>, String> {
    let invalid = |error: serde_json::Error| {
        let cause = error.to_string();
        let cause = cause.split(" at line ").next().unwrap_or_default();
        format!(r#"not a JSON object ({cause}); write each row like {{"id":"7"}}, with straight quotes"#)
    };
    let object: Object = serde_json::from_str(text).map_err(invalid)?;
    let mut fields = Vec::with_capacity(object.0.len());
    if object.get("geometry").is_some()
        && (object.get("properties").is_some() || object.get("type") == Some(r#""Feature""#))
    {
        add_feature(&object, &mut fields).map_err(invalid)?;
    } else {
        for (key, value) in object.0 {
            add(key, value.get(), 1, &mut fields).map_err(invalid)?;
        }
    }
    Ok(fields)
}

fn add<'a>(heading: Cow<'a, str>, json: &'a str, depth: usize, fields: &mut Vec<Field<'a>>) -> serde_json::Result<()> {
    if json.starts_with('{') && depth < MAX_DEPTH {
        let Object(inner) = serde_json::from_str(json)?;
        if let [(key, value)] = &inner[..]
            && MONGO_WRAPPERS.contains(&&**key)
        {
            add(heading.clone(), value.get(), depth + 1, fields)?;
        }
        for (key, value) in inner {
            add(format!("{heading}.{key}").into(), value.get(), depth + 1, fields)?;
        }
    } else if json.starts_with('[') {
        let items: Vec<&RawValue> = serde_json::from_str(json)?;
        let items = items.iter().map(|item| scalar(item.get())).collect::<Result<Vec<_>, _>>()?;
        fields.push((heading, items.join("|").into()));
    } else {
        fields.push((heading, scalar(json)?));
    }
    Ok(())
}

/// A number keeps its own digits, so that a long id loses none.
fn scalar(json: &str) -> serde_json::Result<Cow<'_, str>> {
    Ok(match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(text) if text.contains('\\') => Cow::Owned(serde_json::from_str(json)?),
        Some(text) => text.into(),
        None if json == "null" => "".into(),
        None => json.into(),
    })
}

fn add_feature<'a>(feature: &Object<'a>, fields: &mut Vec<Field<'a>>) -> serde_json::Result<()> {
    let properties: Option<Object> = serde_json::from_str(feature.get("properties").unwrap_or("null"))?;
    for (key, value) in properties.into_iter().flat_map(|properties| properties.0) {
        add(key, value.get(), 1, fields)?;
    }
    if let Some(id) = feature.get("id") {
        fields.push(("feature_id".into(), scalar(id)?));
    }
    if let Some(Position { lat, lon }) = middle_of(&serde_json::from_str(feature.get("geometry").unwrap_or("null"))?) {
        fields.retain(|(heading, _)| !matches!(plain(heading).as_str(), "lat" | "lon"));
        fields.push(("lat".into(), lat.to_string().into()));
        fields.push(("lon".into(), lon.to_string().into()));
    }
    Ok(())
}

/// An object's keys in order, each with its value's JSON text.
struct Object<'a>(Vec<(Cow<'a, str>, &'a RawValue)>);

impl<'a> Object<'a> {
    fn get(&self, key: &str) -> Option<&'a str> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value.get())
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        #[derive(serde::Deserialize)]
        struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

        while let Some((Key(key), value)) = map.next_entry()? {
            self.0.push((key, value));
        }
        Ok(self)
    }
}
