//! What a business asks for.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;

use super::group::{EVERY_USER, GROUP_SUFFIX_BYTES, parse_group_id};
use super::limits::{MAX_ID_BYTES, MAX_KEYWORDS, MAX_PLACES};
use super::{FieldError, Fields, Span, Threshold, check_id, quoted};

/// A request for the community around one customer, or for every group of regulars.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(deny_unknown_fields, extend("anyOf" = [{"required": ["keywords"]}, {"required": ["places"]}]))]
#[non_exhaustive]
pub struct Query {
    /// The name under which answers and changes are published.
    #[schemars(extend("type" = ["string", "integer"]), length(min = 1))]
    pub id: String,
    /// The seed: the customer whose community is sought (the paper's q). `*` asks for every group, with no seed.
    #[schemars(extend("type" = ["string", "integer"]), length(min = 1))]
    pub user: String,
    /// Each place has one of these (Q). `*` matches any place. Required unless `places` is given.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1, max = MAX_KEYWORDS))]
    pub keywords: Vec<String>,
    /// Only these places count. Without it, all do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1, max = MAX_PLACES), extend("items" = {"type": ["string", "integer"], "minLength": 1}))]
    pub places: Vec<String>,
    /// Members are connected by friendships that each lie in `k - 2` triangles.
    #[schemars(default = "three", range(min = 2))]
    pub k: u32,
    /// Each member is within this many friendships of the seed (d).
    #[schemars(default = "three", range(min = 1))]
    pub max_hops: u32,
    /// The seed's influence on each member is at least this (θ).
    #[schemars(default, range(min = 0, max = 1))]
    pub min_influence: f64,
    /// The topic whose influences `min_influence` uses, in place of the general ones.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub topic: Option<String>,
    /// Each member's visits to the community's places add up to at least this (ω). A percentage
    /// refers to the largest total of any user in the window.
    #[schemars(default = "one_visit")]
    pub min_user_visits: Threshold,
    /// A user who is in the last published answer needs only this many. It is at most `min_user_visits`, which is the
    /// default, and implies `follow`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stay_visits: Option<Threshold>,
    /// Each place's visiting members average at least this many visits (π). A percentage refers to
    /// the largest average of any place in the window.
    #[schemars(default = "one_visit")]
    pub min_place_visits: Threshold,
    /// The mean distance from the places that a member visited to each of the community's places is
    /// at most this many metres (σ). Null sets no limit.
    #[schemars(default, range(min = 0))]
    pub max_distance_m: Option<f64>,
    /// How far back visits count.
    #[schemars(default = "thirty_days")]
    pub window: Span,
    /// Whether members and places must be connected through visits.
    #[schemars(default = "yes")]
    pub shared_places: bool,
    /// Whether the answer keeps the most of the members last published, and only then has the most members.
    /// Otherwise it is the largest community at each moment, which can jump between rival groups.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub follow: bool,
    /// With `"user": "*"`: finds the groups of each place on its own. A user may then be in one group for each place.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub each_place: bool,
    /// With `"user": "*"`: a group that forms takes the id of one that ended at most this long ago, if the members that
    /// they share are over half of each.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revive_within: Option<Span>,
}

fn three() -> u32 {
    3
}

fn one_visit() -> Threshold {
    Threshold::Visits(1.0)
}

fn thirty_days() -> Span {
    Span::THIRTY_DAYS
}

fn yes() -> bool {
    true
}

pub const FIELDS: [&str; 17] = [
    "id",
    "user",
    "keywords",
    "k",
    "max_hops",
    "min_influence",
    "topic",
    "min_user_visits",
    "min_place_visits",
    "max_distance_m",
    "window",
    "shared_places",
    "follow",
    "places",
    "each_place",
    "stay_visits",
    "revive_within",
];

impl Query {
    /// A query with every optional field at its default.
    ///
    /// ```
    /// use regulars::{Query, Threshold};
    ///
    /// let mut query = Query::new("burgers", "42", ["burger", "fries"]);
    /// query.min_user_visits = Threshold::Visits(3.0);
    /// query.max_distance_m = Some(2_000.0);
    ///
    /// // The same, as it is written in a file or a Kafka record.
    /// let record = r#"{"id":"burgers","user":"42","keywords":["burger","fries"],"min_user_visits":3,"max_distance_m":2000}"#;
    /// assert_eq!(serde_json::from_str::<Query>(record)?, query);
    /// # Ok::<(), serde_json::Error>(())
    /// ```
    pub fn new(
        id: impl Into<String>,
        user: impl Into<String>,
        keywords: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self {
            id: id.into(),
            user: user.into(),
            keywords: keywords.into_iter().map(Into::into).collect(),
            k: three(),
            max_hops: three(),
            min_influence: 0.0,
            topic: None,
            min_user_visits: one_visit(),
            stay_visits: None,
            min_place_visits: one_visit(),
            max_distance_m: None,
            window: thirty_days(),
            shared_places: yes(),
            follow: false,
            places: Vec::new(),
            each_place: false,
            revive_within: None,
        }
    }

    /// Whether it asks for every group, and not for the community of one seed.
    pub(crate) fn is_every_group(&self) -> bool {
        self.user == EVERY_USER
    }

    /// Whether its answer depends on the one that was last published.
    pub(crate) fn follows(&self) -> bool {
        self.follow || self.stay_visits.is_some() || self.is_every_group()
    }

    /// Whether a threshold is a share, and so moves with the window.
    pub(crate) fn has_relative_threshold(&self) -> bool {
        [self.min_user_visits, self.min_place_visits].into_iter().chain(self.stay_visits).any(Threshold::is_relative)
    }

    /// Refuses an id that one of another query's groups may get, or whose own groups may get the id of another query.
    /// `others` must include every registered id that starts with this one.
    pub(crate) fn check_id_is_free(
        &self,
        is_every_group: impl Fn(&str) -> bool,
        mut others: impl Iterator<Item = impl AsRef<str>>,
    ) -> Result<(), FieldError> {
        if let Some((owner, _)) = parse_group_id(&self.id)
            && is_every_group(owner)
        {
            return Err(FieldError::new(
                "id",
                format!("is kept for a group of the query {}; choose another", quoted(owner)),
            ));
        }
        if self.is_every_group()
            && let Some(other) =
                others.find(|other| parse_group_id(other.as_ref()).is_some_and(|(owner, _)| owner == self.id))
        {
            let problem =
                format!("one of its groups could get the id of the query {}; choose another", quoted(other.as_ref()));
            return Err(FieldError::new("id", problem));
        }
        Ok(())
    }

    /// Reads and validates a query record.
    pub(crate) fn from_json(value: &Value) -> Result<Self, FieldError> {
        let fields = Fields::of(value, "query", &FIELDS)?;
        let (id, user) = (fields.id("id")?, fields.id("user")?);
        let base = Self::new(id, user, fields.strings("keywords")?.unwrap_or_default());
        let number = |name| fields.optional(name, "a number", Value::as_f64);
        let flag = |name| fields.optional(name, "true or false", Value::as_bool);
        let visits = |name| fields.optional(name, r#"a number, or a share such as "40%""#, Threshold::from_json);
        let duration = |name| {
            let text = fields.optional(name, r#"a duration such as "30d""#, Value::as_str)?;
            text.map(|text| text.parse::<Span>().map_err(|error| error.at(name))).transpose()
        };
        let stay_visits = visits("stay_visits")?;
        let implies_follow = stay_visits.is_some() && !base.is_every_group();
        let query = Self {
            k: fields.count("k")?.unwrap_or(base.k),
            max_hops: fields.count("max_hops")?.unwrap_or(base.max_hops),
            min_influence: number("min_influence")?.unwrap_or(base.min_influence),
            topic: fields.optional("topic", "the name of a topic", Value::as_str)?.map(str::to_owned),
            min_user_visits: visits("min_user_visits")?.unwrap_or(base.min_user_visits),
            min_place_visits: visits("min_place_visits")?.unwrap_or(base.min_place_visits),
            max_distance_m: number("max_distance_m")?,
            stay_visits,
            window: duration("window")?.unwrap_or(base.window),
            revive_within: duration("revive_within")?,
            shared_places: flag("shared_places")?.unwrap_or(base.shared_places),
            follow: flag("follow")?.unwrap_or(base.follow) || implies_follow,
            places: fields.ids("places")?.unwrap_or_default(),
            each_place: flag("each_place")?.unwrap_or(base.each_place),
            ..base
        };
        query.validate()?;
        Ok(query)
    }

    fn validate_groups_and_places(&self) -> Result<(), FieldError> {
        let longest_id = MAX_ID_BYTES - GROUP_SUFFIX_BYTES;
        if self.is_every_group() && self.id.len() > longest_id {
            let problem =
                format!("is {} bytes long; use at most {longest_id}, as each group adds its number", self.id.len());
            return Err(FieldError::new("id", problem));
        }
        if self.each_place && !self.is_every_group() {
            return Err(FieldError::new("each_place", r#"needs "user": "*"; set that, or leave each_place out"#));
        }
        if self.revive_within.is_some() && !self.is_every_group() {
            let problem = r#"needs "user": "*"; leave it out, as a query with a seed always keeps its id"#;
            return Err(FieldError::new("revive_within", problem));
        }
        if self.places.len() > MAX_PLACES {
            let problem = format!("{} given; list at most {MAX_PLACES}, or give them a keyword", self.places.len());
            return Err(FieldError::new("places", problem));
        }
        for (i, place) in self.places.iter().enumerate() {
            check_id(&format!("places[{i}]"), place)?;
        }
        Ok(())
    }

    /// Checks that every value is in its range.
    pub(crate) fn validate(&self) -> Result<(), FieldError> {
        let demand = |field: &str, value: &dyn std::fmt::Display, holds: bool, fix: &str| {
            if holds { Ok(()) } else { Err(FieldError::new(field, format!("{value} is out of range; give {fix}"))) }
        };
        check_id("id", &self.id)?;
        check_id("user", &self.user)?;
        self.validate_groups_and_places()?;
        if self.keywords.len() > MAX_KEYWORDS || self.keywords.is_empty() && self.places.is_empty() {
            let (count, fix) = (self.keywords.len(), r#"such as ["burger"], or ["*"] for any place"#);
            return Err(FieldError::new("keywords", format!("{count} given; list 1 to {MAX_KEYWORDS}, {fix}")));
        }
        for (i, keyword) in self.keywords.iter().enumerate() {
            check_id(&format!("keywords[{i}]"), keyword.trim())?;
        }
        self.topic.iter().try_for_each(|topic| check_id("topic", topic.trim()))?;
        demand("k", &self.k, self.k >= 2, "2 or more")?;
        demand("max_hops", &self.max_hops, self.max_hops >= 1, "1 or more")?;
        let influence = self.min_influence;
        demand("min_influence", &influence, (0.0..=1.0).contains(&influence), "a number from 0 to 1")?;
        let amount = |threshold| match threshold {
            Threshold::Visits(visits) if visits.is_finite() => visits,
            Threshold::Percent(percent) if percent <= 100.0 => percent,
            _ => -1.0,
        };
        let (user, place) = (self.min_user_visits, self.min_place_visits);
        demand("min_user_visits", &user, amount(user) > 0.0, "a number above 0, or a share up to 100%")?;
        if let Some(stay) = self.stay_visits {
            demand("stay_visits", &stay, amount(stay) > 0.0, "a number above 0, or a share up to 100%")?;
            // A share and a number can be compared only in a window, where the lower of the two stands.
            let is_within = stay.is_relative() != user.is_relative() || amount(stay) <= amount(user);
            demand("stay_visits", &stay, is_within, &format!("at most min_user_visits, which is {user}"))?;
        }
        demand("min_place_visits", &place, amount(place) >= 0.0, "0 or more, or a share up to 100%")?;
        let metres = self.max_distance_m.unwrap_or(0.0);
        demand("max_distance_m", &metres, metres >= 0.0 && metres.is_finite(), "0 or more, or null for no limit")
    }
}

impl<'de> Deserialize<'de> for Query {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_json(&Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn with(field: &str, value: Value) -> Result<Query, FieldError> {
        let mut record = json!({"id": "q", "user": 42, "keywords": ["burger"]});
        record[field] = value;
        Query::from_json(&record)
    }

    #[test]
    fn defaults_fill_in_and_an_integer_is_an_id() {
        assert_eq!(with("max_distance_m", Value::Null), Ok(Query::new("q", "42", ["burger"])));
    }

    #[test]
    fn places_stand_in_for_keywords() {
        let query = Query::from_json(&json!({"id": "q", "user": "*", "places": [7, "8"], "each_place": true})).unwrap();
        assert_eq!(query.places, ["7", "8"]);
        assert_eq!(Query::from_json(&json!(query)), Ok(query));
    }

    #[test]
    fn a_written_query_reads_back() {
        let query = with("min_place_visits", json!("12.5%")).unwrap();
        assert_eq!(query.min_place_visits, Threshold::Percent(12.5));
        assert_eq!(Query::from_json(&json!(query)), Ok(query));
    }

    #[test]
    fn an_unknown_field_suggests_the_nearest() {
        for (typed, meant) in [("max_hop", "max_hops"), ("hops", "max_hops"), ("Keywords", "keywords")] {
            let error = with(typed, json!(1)).unwrap_err();
            assert_eq!(error.to_string(), format!("`{typed}`: unknown field; did you mean `{meant}`?"));
        }
    }

    #[test]
    fn a_bad_value_names_its_field() {
        for (field, value) in [
            ("id", json!("")),
            ("user", json!(1.5)),
            ("user", json!("x".repeat(513))),
            ("keywords", json!([])),
            ("keywords", json!("burger")),
            ("keywords", json!(vec!["a"; 257])),
            ("k", json!(1)),
            ("k", json!(2.5)),
            ("max_hops", json!(-1)),
            ("min_influence", json!(1.1)),
            ("min_user_visits", json!(0)),
            ("stay_visits", json!(0)),
            ("stay_visits", json!(1.5)),
            ("stay_visits", json!("soon")),
            ("revive_within", json!("90d")),
            ("min_user_visits", json!("101%")),
            ("min_place_visits", json!("NaN%")),
            ("max_distance_m", json!(-5)),
            ("window", json!("a month")),
            ("shared_places", json!("yes")),
            ("follow", json!(1)),
            ("places", json!([])),
            ("places", json!("7")),
            ("each_place", json!(true)),
        ] {
            assert_eq!(with(field, value).unwrap_err().field, field);
        }
    }
}
