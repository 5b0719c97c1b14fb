//! What a request brings: an id in its path, parameters, and a JSON body.

use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde_json::{Map, Value, json};

use super::problem::Problem;
use crate::engine::model::{FieldError, Fields, Time, check_id, quoted};

/// The largest valid query is well below this, even with every character escaped.
const MOST_BODY_BYTES: usize = 1 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// The query id in the path.
pub struct Id(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let path = Path::<String>::from_request_parts(parts, state).await;
        let Path(id) = path.map_err(|_| FieldError::new("id", "is not UTF-8; percent-encode its UTF-8 bytes"))?;
        check_id("id", &id)?;
        Ok(Self(id))
    }
}

/// A JSON object. Its declared type is not checked, so that `curl -d` works; `access` keeps other sites' forms out.
pub struct Body(pub Map<String, Value>);

impl<S: Send + Sync> FromRequest<S> for Body {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let read = tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(request.into_body(), MOST_BODY_BYTES));
        let late = |_| Problem::new(StatusCode::REQUEST_TIMEOUT, format!("send the body within {BODY_TIMEOUT:?}"));
        let long = |_| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("send at most {MOST_BODY_BYTES} bytes"));
        let bytes = read.await.map_err(late)?.map_err(long)?;
        let problem = match serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes)) {
            Ok(Value::Object(fields)) => return Ok(Self(fields)),
            Ok(_) => "the body is not a JSON object".to_owned(),
            Err(error) => format!("the body is not valid JSON: {error}"),
        };
        let example = r#"{"user":"42","keywords":["burger"]}"#;
        Err(Problem::new(StatusCode::BAD_REQUEST, format!("{problem}; send an object such as {example}")))
    }
}

/// A parameter after the `?`.
pub struct Param {
    pub name: &'static str,
    pub about: &'static str,
    pub kind: Kind,
}

pub enum Kind {
    Text,
    /// It may be given many times.
    Texts,
    Count {
        least: u64,
        most: u64,
        default: u64,
    },
    /// One of these words. The first is the default.
    Word(&'static [&'static str]),
    /// It is required, and lies within this many degrees of zero.
    Degrees(f64),
    /// `true` or `false`, and false if it is left out.
    Flag,
    /// Any of these words, each given on its own.
    Choices(&'static [&'static str]),
    Time {
        required: bool,
    },
}

impl Param {
    pub fn is_required(&self) -> bool {
        matches!(self.kind, Kind::Degrees(_) | Kind::Time { required: true })
    }

    pub fn schema(&self) -> Value {
        match self.kind {
            Kind::Text => json!({"type": "string"}),
            Kind::Texts => json!({"type": "array", "items": {"type": "string"}}),
            Kind::Count { least, most, default } => {
                json!({"type": "integer", "minimum": least, "maximum": most, "default": default})
            }
            Kind::Word(words) => json!({"type": "string", "enum": words, "default": words.first()}),
            Kind::Degrees(most) => json!({"type": "number", "minimum": -most, "maximum": most}),
            Kind::Flag => json!({"type": "boolean", "default": false}),
            Kind::Choices(words) => json!({"type": "array", "items": {"type": "string", "enum": words}}),
            Kind::Time { .. } => json!({"type": "string", "format": "date-time"}),
        }
    }

    fn read(&self, given: &[&str]) -> Result<Value, FieldError> {
        let wrong = |wanted: String| {
            let found = given.first().map_or("missing".to_owned(), |text| format!("{} is not valid", quoted(text)));
            FieldError::new(self.name, format!("{found}; give {wanted}"))
        };
        if let Kind::Choices(words) = self.kind
            && let Some(text) = given.iter().find(|text| !words.contains(*text))
        {
            return Err(FieldError::new(
                self.name,
                format!("{} is not valid; give {}", quoted(text), words.join(" or ")),
            ));
        }
        match (&self.kind, given) {
            (Kind::Texts | Kind::Choices(_), _) => Ok(json!(given)),
            (_, [_, _, ..]) => Err(FieldError::new(self.name, "is given more than once; keep one")),
            (Kind::Text, _) => Ok(json!(given.first())),
            (&Kind::Count { default, .. }, []) => Ok(json!(default)),
            (&Kind::Count { least, most, .. }, [text]) => {
                let count = text.parse().ok().filter(|count| (least..=most).contains(count));
                count.map(Value::from).ok_or_else(|| wrong(format!("a whole number from {least} to {most}")))
            }
            (Kind::Word(words), [word]) if !words.contains(word) => Err(wrong(words.join(" or "))),
            (Kind::Word(words), _) => Ok(json!(given.first().or(words.first()))),
            (&Kind::Degrees(most), _) => {
                let degrees = given.first().and_then(|text| text.parse().ok()).filter(|it: &f64| it.abs() <= most);
                degrees.map(Value::from).ok_or_else(|| wrong(format!("degrees from -{most} to {most}")))
            }
            (Kind::Flag, [] | ["false"]) => Ok(json!(false)),
            (Kind::Flag, ["true"]) => Ok(json!(true)),
            (Kind::Flag, _) => Err(wrong("true or false".to_owned())),
            (Kind::Time { required: false }, []) => Ok(Value::Null),
            (Kind::Time { .. }, _) => {
                // A bare number is refused, since 20260130 would be read as a time in 1970.
                let text = given.first().filter(|text| text.contains(':') && text.parse::<Time>().is_ok());
                let wanted = "a time like 2026-01-30T19:05:00Z, with %2B for a plus sign";
                text.map(|text| json!(text)).ok_or_else(|| wrong(wanted.to_owned()))
            }
        }
    }
}

/// The valid values of an operation's parameters, with the defaults filled in.
#[derive(Clone)]
pub struct Params(Value);

impl Params {
    pub fn read(text: &str, known: &[Param]) -> Result<Self, FieldError> {
        let pairs: Vec<_> = form_urlencoded::parse(text.as_bytes()).collect();
        if let Some((name, _)) = pairs.first().filter(|_| known.is_empty()) {
            return Err(FieldError::new(quoted(name).trim_matches('"'), "this route takes no parameters"));
        }
        let names: Value = pairs.iter().map(|(name, _)| (name.as_ref(), ())).collect();
        Fields::of(&names, "parameters", &Vec::from_iter(known.iter().map(|param| param.name)))?;
        let read = |param: &Param| {
            let given = pairs.iter().filter(|(name, _)| name == param.name).map(|(_, value)| value.as_ref());
            Ok((param.name, param.read(&Vec::from_iter(given))?))
        };
        known.iter().map(read).collect::<Result<_, _>>().map(Self)
    }

    pub fn text(&self, param: &Param) -> Option<&str> {
        self.0[param.name].as_str()
    }

    /// Replaces a text, if it is given.
    pub fn map_text(&mut self, param: &Param, new: impl FnOnce(&str) -> String) {
        if let Some(text) = self.text(param).map(new) {
            self.0[param.name] = text.into();
        }
    }

    pub fn texts(&self, param: &Param) -> impl Iterator<Item = &str> {
        self.0[param.name].as_array().into_iter().flatten().filter_map(Value::as_str)
    }

    pub fn count(&self, param: &Param) -> u64 {
        self.0[param.name].as_u64().unwrap_or_default()
    }

    pub fn flag(&self, param: &Param) -> bool {
        self.0[param.name] == true
    }

    pub fn time(&self, param: &Param) -> Option<Time> {
        self.text(param)?.parse().ok()
    }

    pub fn degrees(&self, param: &Param) -> f64 {
        self.0[param.name].as_f64().unwrap_or_default()
    }

    /// The page that [`AFTER`] and [`LIMIT`] ask for, in order of id, and the id after which the next one starts.
    pub fn page<T>(&self, items: impl Iterator<Item = T>, id: impl Fn(&T) -> &str) -> (Vec<T>, Option<String>) {
        let (after, limit) = (self.text(&AFTER), self.count(&LIMIT) as usize);
        let mut page: Vec<T> = items.filter(|item| Some(id(item)) > after).collect();
        let more = page.len() > limit;
        if more {
            page.select_nth_unstable_by(limit, |a, b| id(a).cmp(id(b)));
            page.truncate(limit);
        }
        page.sort_unstable_by(|a, b| id(a).cmp(id(b)));
        let next = page.last().filter(|_| more).map(|last| id(last).to_owned());
        (page, next)
    }
}

pub const AFTER: Param =
    Param { name: "after", about: "Start after this id: the `next` of the page before.", kind: Kind::Text };
pub const LIMIT: Param =
    Param { name: "limit", about: "The most items to list.", kind: Kind::Count { least: 1, most: 1000, default: 100 } };
