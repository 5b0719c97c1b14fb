//! Picks a few values out of a JSON text, which is checked whole.
//!
//! A text gives one *row* of values, or one for each item where a wanted path runs through a list. A plain object
//! takes one pass and no allocation. Lists, and JSON inside strings, are set aside in that pass and walked after it.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use smallvec::SmallVec;

use super::json::opens_as_json;
use super::{Reason, Reject, flat_json};

/// The most check-ins that one record may hold.
const MAX_ROWS: usize = 10_000;
/// How many lists and strings of JSON may lie one inside another on the way to a field.
const MAX_LAYERS: usize = 8;
/// The step that stands for each item of a list. It may be left out before a name.
const EACH_ITEM: &str = "*";

/// The steps of `data.user.id`, or of the JSON Pointer `/data/user.id` for names that hold a dot.
pub fn steps(path: &str) -> Vec<String> {
    match path.strip_prefix('/') {
        Some(pointer) => pointer.split('/').map(|step| step.replace("~1", "/").replace("~0", "~")).collect(),
        None => path.split('.').map(str::to_owned).collect(),
    }
}

/// What stands at a wanted path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Found<'a> {
    Missing,
    /// Null, or inside something that is null.
    Null,
    /// The JSON text of any other value.
    Json(&'a str),
    /// Text that is not JSON, as in a header.
    Text(&'a str),
}

/// The values of one check-in, by slot.
#[derive(Debug, Clone)]
pub struct Row<'a> {
    pub slots: SmallVec<[Found<'a>; 12]>,
    /// Whether some of them came from JSON inside a string.
    pub embedded: bool,
}

impl Row<'_> {
    pub fn new(slots: usize) -> Self {
        Self { slots: SmallVec::from_elem(Found::Missing, slots), embedded: false }
    }
}

/// The wanted paths, as a tree.
#[derive(Debug, Clone, Default)]
pub struct PathTree {
    /// Where the value here goes. A node has slots or children, never both.
    slots: Vec<usize>,
    children: Vec<(String, PathTree)>,
    /// Whether a list here gives a row for each item.
    repeats: bool,
    /// Whether the value here is [`Wanted::IfSet`].
    zero_is_unset: bool,
}

impl PathTree {
    /// Marks the values that go to no other slots than these.
    pub fn take_zero_as_unset(&mut self, slots: &std::ops::Range<usize>) {
        self.zero_is_unset = self.slots.iter().all(|slot| slots.contains(slot));
        for (_, child) in &mut self.children {
            child.take_zero_as_unset(slots);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty() && self.children.is_empty()
    }

    /// Sends the value at `path` to `slot`. Refuses a path that lies inside or around another.
    /// With `repeats`, a list on the way gives a row for each item, unless the path picks one by its position.
    pub fn add(&mut self, path: &[String], slot: usize, repeats: bool) -> bool {
        let Some((name, rest)) = path.split_first() else {
            if self.children.is_empty() {
                self.slots.push(slot);
            }
            return self.children.is_empty();
        };
        if !self.slots.is_empty() {
            return false;
        }
        self.repeats |= repeats && name.parse::<usize>().is_err();
        let at = self.children.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            self.children.push((name.clone(), Self::default()));
            self.children.len() - 1
        });
        self.children[at].1.add(rest, slot, repeats)
    }

    fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|(known, _)| known == name).map(|(_, child)| child)
    }

    fn mark_null(&self, row: &mut Row<'_>) {
        for &slot in &self.slots {
            row.slots[slot] = Found::Null;
        }
        for (_, child) in &self.children {
            child.mark_null(row);
        }
    }

    #[inline]
    fn take<'a>(&self, json: &'a str, row: &mut Row<'a>) {
        for &slot in &self.slots {
            row.slots[slot] = if json == "null" { Found::Null } else { Found::Json(json) };
        }
    }

    /// Says whether the paths and the record are both flat. If not, a walk sets again whatever this has set.
    #[inline]
    pub fn read_flat<'a>(&self, json: &'a str, row: &mut Row<'a>) -> bool {
        let take = |name, value| self.child(name).into_iter().for_each(|child| child.take(value, row));
        self.slots.is_empty()
            && self.children.iter().all(|(_, child)| child.children.is_empty())
            && flat_json::each_field(json, take).is_some()
    }

    /// Hands over each row of `json`, which may be several values, one after another. Each row starts as `base`.
    pub fn for_each_row(&self, json: &str, base: &Row<'_>, each: &mut dyn FnMut(&Row<'_>)) -> Result<(), Reject> {
        let mut rows = Rows { each, count: 0 };
        let mut row = Row { slots: SmallVec::from_slice(&base.slots), embedded: false };
        if self.read_flat(json, &mut row) {
            return rows.emit(&row);
        }
        let mut deferred = Vec::new();
        let mut parser = serde_json::Deserializer::from_str(json);
        Walk { node: self, row: &mut row, deferred: &mut deferred, is_top: true }.deserialize(&mut parser)?;
        if parser.end().is_ok() {
            return if deferred.is_empty() { rows.emit(&row) } else { rows.expand(&row, &[], &deferred, 0) };
        }
        let lines = serde_json::Deserializer::from_str(json).into_iter::<&RawValue>();
        let items = lines.map(|line| line.map(|line| line.get().into())).collect::<Result<_, _>>()?;
        rows.expand(base, &[], &[Deferred { node: self, items, is_list: true }], 0)
    }
}

/// The part of a value that some path leads into. Avro and Protobuf are turned into JSON only so far.
#[derive(Debug, Clone, Copy)]
pub enum Wanted<'a> {
    All,
    /// The same, but a Protobuf field that is not on the wire is null, and not zero.
    IfSet,
    Paths(&'a PathTree),
}

impl Wanted<'_> {
    /// What is wanted of an object's field, if anything.
    pub fn field(self, name: &str) -> Option<Self> {
        let Self::Paths(node) = self else { return Some(Self::All) };
        node.child(name).map(|child| match child {
            _ if child.slots.is_empty() => Self::Paths(child),
            _ if child.zero_is_unset => Self::IfSet,
            _ => Self::All,
        })
    }

    /// What is wanted of each item of a list.
    pub fn items(self) -> Self {
        let picks_items = |(name, _): &(String, PathTree)| name == EACH_ITEM || name.parse::<usize>().is_ok();
        match self {
            Self::Paths(node) if !node.children.iter().any(picks_items) => self,
            _ => Self::All,
        }
    }
}

/// JSON texts that are yet to be walked from a node: a list's items, or the content of one string.
struct Deferred<'a> {
    node: &'a PathTree,
    items: Vec<Cow<'a, str>>,
    is_list: bool,
}

struct Rows<'a> {
    each: &'a mut dyn FnMut(&Row<'_>),
    count: usize,
}

impl Rows<'_> {
    fn emit(&mut self, row: &Row<'_>) -> Result<(), Reject> {
        self.count += 1;
        if self.count > MAX_ROWS {
            return Err(too_many_rows());
        }
        (self.each)(row);
        Ok(())
    }

    /// Completes `row` from all that has been deferred, in every way that its lists allow.
    fn expand(
        &mut self,
        row: &Row<'_>,
        earlier: &[&Deferred<'_>],
        new: &[Deferred<'_>],
        layers: usize,
    ) -> Result<(), Reject> {
        let mut deferred: Vec<&Deferred<'_>> = earlier.iter().copied().chain(new).collect();
        // Strings go first, so that each is walked once and not once for every item of a list.
        deferred.sort_by_key(|part| part.is_list);
        let Some((first, rest)) = deferred.split_first() else { return self.emit(row) };
        if first.is_list && !rest.is_empty() {
            let detail = "the user and the place lie in different lists; pick an item of one, as in items.0.shop";
            return Err(Reject::new(Reason::Invalid, detail));
        }
        if layers == MAX_LAYERS {
            return Err(Reject::new(Reason::TooLarge, format!("a field is inside over {MAX_LAYERS} lists or strings")));
        }
        if first.items.len() > MAX_ROWS {
            return Err(too_many_rows());
        }
        for item in &first.items {
            let mut row = Row { slots: SmallVec::from_slice(&row.slots), embedded: row.embedded || !first.is_list };
            let mut inner = Vec::new();
            let mut parser = serde_json::Deserializer::from_str(item);
            Walk { node: first.node, row: &mut row, deferred: &mut inner, is_top: true }.deserialize(&mut parser)?;
            parser.end()?;
            self.expand(&row, rest, &inner, layers + 1)?;
        }
        Ok(())
    }
}

fn too_many_rows() -> Reject {
    Reject::new(Reason::TooLarge, format!("the record holds over {MAX_ROWS} check-ins; send fewer in each"))
}

struct Walk<'w, 'a> {
    node: &'a PathTree,
    row: &'w mut Row<'a>,
    deferred: &'w mut Vec<Deferred<'a>>,
    /// A whole record that is null lacks its fields, which differs from saying that they are null.
    is_top: bool,
}

impl<'a> Walk<'_, 'a> {
    fn descend(&mut self, node: &'a PathTree) -> Walk<'_, 'a> {
        Walk { node, row: self.row, deferred: self.deferred, is_top: false }
    }
}

impl<'a> DeserializeSeed<'a> for Walk<'_, 'a> {
    type Value = ();

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<(), D::Error> {
        if self.node.slots.is_empty() {
            return deserializer.deserialize_any(self);
        }
        self.node.take(<&RawValue as de::Deserialize>::deserialize(deserializer)?.get(), self.row);
        Ok(())
    }
}

/// A plain value where an object was expected holds none of the wanted fields.
macro_rules! pass_over {
    ($($method:ident($value:ty)),*) => {
        $(fn $method<E>(self, _: $value) -> Result<(), E> {
            Ok(())
        })*
    };
}

impl<'a> Visitor<'a> for Walk<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut object: A) -> Result<(), A::Error> {
        while let Some(child) = object.next_key_seed(FieldName(self.node))? {
            match child {
                Some(node) => object.next_value_seed(self.descend(node))?,
                None => drop(object.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut list: A) -> Result<(), A::Error> {
        if self.node.repeats {
            let mut items = Vec::new();
            while let Some(item) = list.next_element::<&RawValue>()? {
                items.push(item.get().into());
            }
            let node = self.node.child(EACH_ITEM).unwrap_or(self.node);
            self.deferred.push(Deferred { node, items, is_list: true });
            return Ok(());
        }
        for index in 0usize.. {
            let item = match self.node.children.iter().find(|(name, _)| name.parse() == Ok(index)) {
                Some((_, node)) => list.next_element_seed(self.descend(node))?,
                None => list.next_element::<IgnoredAny>()?.map(drop),
            };
            if item.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        if opens_as_json(text) {
            self.deferred.push(Deferred { node: self.node, items: vec![text.to_owned().into()], is_list: false });
        }
        Ok(())
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        if !self.is_top {
            self.node.mark_null(self.row);
        }
        Ok(())
    }

    pass_over!(visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64));
}

/// Reads a field's name as the child that it leads to.
struct FieldName<'a>(&'a PathTree);

impl<'a, 'de> DeserializeSeed<'de> for FieldName<'a> {
    type Value = Option<&'a PathTree>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl<'a> Visitor<'_> for FieldName<'a> {
    type Value = Option<&'a PathTree>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a field's name")
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        Ok(self.0.child(name))
    }
}
