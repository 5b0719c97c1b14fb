//! Conditional writes of queries: `If-Match` and `If-None-Match`, as RFC 9110 has them.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderName, StatusCode, header};

use super::problem::Problem;
use crate::daemon::records::to_json;
use crate::engine::model::Query;

/// Names a version of a query. It follows from the query's fields alone, so every instance gives the same.
pub fn etag(query: &Query) -> String {
    format!("\"{:016x}\"", xxhash_rust::xxh3::xxh3_64(&to_json(query)))
}

/// The tags that each header lists, if it is given.
pub struct Conditions {
    one_of: Option<Vec<String>>,
    none_of: Option<Vec<String>>,
}

impl<S: Sync> FromRequestParts<S> for Conditions {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let tags = |name: HeaderName| {
            let mut tags = Vec::new();
            for value in parts.headers.get_all(name) {
                // A proxy that compresses replies marks their tags as weak, and the query is still the same.
                let text = String::from_utf8_lossy(value.as_bytes());
                tags.extend(text.split(',').map(|tag| tag.trim().trim_start_matches("W/").to_owned()));
            }
            Some(tags).filter(|tags| !tags.is_empty())
        };
        Ok(Self { one_of: tags(header::IF_MATCH), none_of: tags(header::IF_NONE_MATCH) })
    }
}

impl Conditions {
    pub fn is_empty(&self) -> bool {
        self.one_of.is_none() && self.none_of.is_none()
    }

    /// A suspended query exists, and has no tag.
    pub fn check(&self, exists: bool, etag: Option<&str>) -> Result<(), Problem> {
        let matches = |tags: &Vec<String>| tags.iter().any(|tag| tag == "*" && exists || Some(tag.as_str()) == etag);
        let detail = if self.one_of.as_ref().is_some_and(|tags| !matches(tags)) {
            if exists {
                "the query has been changed since it was read; read it again, and send its ETag, with the quotes"
            } else {
                "no query has this id now; leave out If-Match to register it"
            }
        } else if self.none_of.as_ref().is_some_and(matches) {
            "a query has this id already; choose another, or leave out If-None-Match to replace it"
        } else {
            return Ok(());
        };
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, detail))
    }
}
