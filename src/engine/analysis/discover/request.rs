//! What to discover.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use crate::engine::model::{ANY_KEYWORD, EVERY_USER, FieldError, Fields, QUERY_FIELDS, Query, check_id, fold_keyword};

const DEFAULT_LIMIT: u32 = 10;
const MAX_LIMIT: u32 = 100;

/// A query with no seed.
#[derive(Debug, Clone, PartialEq)]
pub struct Request {
    /// Its id is the prefix of the discovered queries' ids. Each of those gets a seed of its own.
    pub template: Query,
    /// The most communities to list.
    pub limit: usize,
    /// Whether the request leaves these to the suggestion. The template then has their defaults.
    pub may_choose_k: bool,
    pub may_choose_window: bool,
    /// Whether the suggestion is to find the groups of each place on its own.
    pub each_place: bool,
}

impl Request {
    /// A request whose suggestion may be no looser than this query in any rule.
    pub fn exactly(template: Query, limit: usize) -> Self {
        Self { template, limit, may_choose_k: false, may_choose_window: false, each_place: false }
    }

    /// Reads and validates a query's fields other than `user`, and `limit`. The id is optional, and `follow` is on
    /// unless it is turned off.
    pub fn from_json(value: &Value) -> Result<Self, FieldError> {
        if value.get("user").is_some() {
            return Err(FieldError::new("user", "discover finds the seeds; leave it out, or search with this one"));
        }
        let known: Vec<_> = QUERY_FIELDS.into_iter().filter(|&field| field != "user").chain(["limit"]).collect();
        let fields = Fields::of(value, "request", &known)?;
        let limit = fields.count("limit")?.unwrap_or(DEFAULT_LIMIT);
        let each_place = fields.optional("each_place", "true or false", Value::as_bool)?.unwrap_or(false);
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(FieldError::new("limit", format!("{limit} is out of range; give 1 to {MAX_LIMIT}")));
        }
        let mut record = value.as_object().cloned().unwrap_or_default();
        record.remove("limit");
        record.remove("each_place");
        record.insert("user".into(), json!("anyone"));
        if record.get("follow").is_none_or(Value::is_null) {
            record.insert("follow".into(), json!(true));
        }
        let unnamed = record.get("id").is_none_or(Value::is_null);
        if unnamed {
            record.insert("id".into(), json!("regulars"));
        }
        let mut template = Query::from_json(&record.into())?;
        let keyword = fold_keyword(template.keywords.first().map_or(ANY_KEYWORD, String::as_str));
        let keyword = keyword.replace(char::is_whitespace, "-");
        if unnamed && keyword != ANY_KEYWORD && check_id("id", &keyword).is_ok() {
            template.id = keyword;
        }
        let (may_choose_k, may_choose_window) = (value["k"].is_null(), value["window"].is_null());
        Ok(Self { template, limit: limit as usize, may_choose_k, may_choose_window, each_place })
    }

    /// The query for every group, whose groups are followed in any case.
    pub fn every_group(&self) -> Query {
        let query =
            Query { user: EVERY_USER.to_owned(), follow: false, each_place: self.each_place, ..self.template.clone() };
        let named = Query { id: format!("{}-groups", query.id), ..query.clone() };
        if named.validate().is_ok() { named } else { Query { id: "groups".to_owned(), ..query } }
    }

    /// The query for one seed. Its id names the seed, so that discovering again does not replace another's query.
    pub fn around(&self, seed: &str, rank: usize) -> Query {
        let id = Some(format!("{}-{seed}", self.template.id)).filter(|id| check_id("id", id).is_ok());
        Query { id: id.unwrap_or_else(|| format!("discovered-{rank}")), user: seed.to_owned(), ..self.template.clone() }
    }
}

impl JsonSchema for Request {
    fn schema_name() -> Cow<'static, str> {
        "DiscoverRequest".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = Query::json_schema(generator);
        schema.insert("description".into(), json!("A request for the largest distinct communities around anyone."));
        schema.remove("required");
        if let Some(properties) = schema.get_mut("properties").and_then(Value::as_object_mut) {
            properties.shift_remove("user");
            properties["each_place"]["description"] =
                json!("Whether the suggestion finds the groups of each place on its own.");
            properties.shift_remove("revive_within");
            properties["follow"] = json!({
                "description": "Whether the discovered queries follow their communities.", "type": "boolean", "default": true,
            });
            properties["id"]["description"] = json!("What the ids of the discovered queries start with.");
            let limit = json!({
                "description": "The most communities to list.",
                "type": "integer", "minimum": 1, "maximum": MAX_LIMIT, "default": DEFAULT_LIMIT,
            });
            properties.insert("limit".into(), limit);
        }
        schema
    }
}
