//! JSON records as rows. A nested field's heading is its path, such as `customer.id`, and a list's items are joined
//! by `|`. A GeoJSON feature gives its properties, its position as `lat` and `lon`, and its own id as `feature_id`.
//!
//! Records leave out the fields that they lack, so the file is read once for its headings and again for its rows.

use std::borrow::Cow;
use std::fmt;
use std::path::Path;

use foldhash::HashMap;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

use super::json_split::each_record;
use super::stream::Sink;
use crate::data::FileError;
use crate::data::table::header::{Header, plain};
use crate::data::table::record::Record;
use crate::data::text::Text;

const MAX_COLUMNS: usize = 10_000;
/// Objects that are nested deeper stay JSON text.
const MAX_DEPTH: usize = 8;

/// A heading and a value.
type Field<'a> = (Cow<'a, str>, Cow<'a, str>);

pub fn decode(file: &Path, sink: &mut Sink) -> Result<(), FileError> {
    let headings = read_headings(file, sink)?;
    let positions: HashMap<_, _> = headings.iter().cloned().zip(0..).collect();
    sink.start(Header::of_fields(headings, &sink.wanted, &sink.path, &sink.options)?)?;
    let mut cells = vec![String::new(); positions.len()];
    each_record(Text::open(file, &sink.options)?.quiet(), |line, text| {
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
        sink.row(line, row)
    })
}

/// Every field that any record has, in the order in which they first appear.
fn read_headings(file: &Path, sink: &Sink) -> Result<Vec<String>, FileError> {
    let (mut positions, mut first_error) = (HashMap::<String, usize>::default(), None);
    each_record(Text::open(file, &sink.options)?, |line, text| {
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
    Ok(headings.into_iter().map(|(heading, _)| heading).collect())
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
        for (key, value) in serde_json::from_str::<Object>(json)?.0 {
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
    let mut bounds = None;
    extend_bounds(&serde_json::from_str(feature.get("geometry").unwrap_or("null"))?, &mut bounds);
    if let Some(Bounds { west, south, east, north }) = bounds {
        fields.retain(|(heading, _)| !matches!(plain(heading).as_str(), "lat" | "lon"));
        fields.push(("lat".into(), south.midpoint(north).to_string().into()));
        fields.push(("lon".into(), west.midpoint(east).to_string().into()));
    }
    Ok(())
}

/// A building or a park stands at the middle of its bounding box.
struct Bounds {
    west: f64,
    south: f64,
    east: f64,
    north: f64,
}

fn extend_bounds(geometry: &Value, bounds: &mut Option<Bounds>) {
    let degrees = |axis: usize| geometry[axis].as_f64().or_else(|| geometry[axis].as_str()?.parse().ok());
    if let (Some(lon), Some(lat)) = (degrees(0), degrees(1)) {
        let it = bounds.get_or_insert(Bounds { west: lon, south: lat, east: lon, north: lat });
        *it = Bounds {
            west: it.west.min(lon),
            south: it.south.min(lat),
            east: it.east.max(lon),
            north: it.north.max(lat),
        };
    } else if let Some(parts) = geometry.as_array() {
        parts.iter().for_each(|part| extend_bounds(part, bounds));
    } else if let Some(inner) = geometry.get("coordinates").or(geometry.get("geometries")) {
        extend_bounds(inner, bounds);
    }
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
