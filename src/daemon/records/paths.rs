//! Picks a few values out of a JSON text in one pass, without allocating. The whole text is still checked.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

/// The steps of `data.user.id`, or of the JSON Pointer `/data/user.id` for names that hold a dot.
pub fn steps(path: &str) -> Vec<String> {
    match path.strip_prefix('/') {
        Some(pointer) => pointer.split('/').map(|step| step.replace("~1", "/").replace("~0", "~")).collect(),
        None => path.split('.').map(str::to_owned).collect(),
    }
}

/// The wanted paths, as a tree.
#[derive(Debug, Clone, Default)]
pub struct Paths {
    /// Where the value here goes. A node has slots or children, never both.
    slots: Vec<usize>,
    children: Vec<(String, Paths)>,
}

impl Paths {
    /// Sends the value at `path` to `slot`. Refuses a path that lies inside or around another.
    pub fn add(&mut self, path: &[String], slot: usize) -> bool {
        let Some((name, rest)) = path.split_first() else {
            self.slots.extend(self.children.is_empty().then_some(slot));
            return self.children.is_empty();
        };
        if !self.slots.is_empty() {
            return false;
        }
        let at = self.children.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            self.children.push((name.clone(), Self::default()));
            self.children.len() - 1
        });
        self.children[at].1.add(rest, slot)
    }

    /// The JSON text of each slot's value. Null counts as missing.
    pub fn pick<'a, const SLOTS: usize>(&self, json: &'a str) -> serde_json::Result<[Option<&'a str>; SLOTS]> {
        let mut found = [None; SLOTS];
        let mut parser = serde_json::Deserializer::from_str(json);
        Walk { node: self, found: &mut found }.deserialize(&mut parser)?;
        parser.end().map(|()| found)
    }

    fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|(known, _)| known == name).map(|(_, child)| child)
    }
}

struct Walk<'a, 'de> {
    node: &'a Paths,
    found: &'a mut [Option<&'de str>],
}

impl<'de> DeserializeSeed<'de> for Walk<'_, 'de> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        if self.node.slots.is_empty() {
            return deserializer.deserialize_any(self);
        }
        let text = <&RawValue as de::Deserialize>::deserialize(deserializer)?.get();
        self.node.slots.iter().for_each(|&slot| self.found[slot] = (text != "null").then_some(text));
        Ok(())
    }
}

/// A plain value where an object was expected holds none of the wanted fields.
macro_rules! pass_over {
    ($($method:ident($($value:ty)?)),*) => {
        $(fn $method<E>(self $(, _: $value)?) -> Result<(), E> {
            Ok(())
        })*
    };
}

impl<'de> Visitor<'de> for Walk<'_, 'de> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<(), A::Error> {
        while let Some(child) = object.next_key_seed(Name(self.node))? {
            match child {
                Some(node) => object.next_value_seed(Walk { node, found: self.found })?,
                None => drop(object.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        for index in 0usize.. {
            let item = match self.node.children.iter().find(|(name, _)| name.parse() == Ok(index)) {
                Some((_, node)) => list.next_element_seed(Walk { node, found: self.found })?,
                None => list.next_element::<IgnoredAny>()?.map(drop),
            };
            if item.is_none() {
                break;
            }
        }
        Ok(())
    }

    pass_over!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));
}

/// Reads a field's name as the child that it leads to.
struct Name<'a>(&'a Paths);

impl<'a, 'de> DeserializeSeed<'de> for Name<'a> {
    type Value = Option<&'a Paths>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl<'a> Visitor<'_> for Name<'a> {
    type Value = Option<&'a Paths>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a field's name")
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        Ok(self.0.child(name))
    }
}
