//! The registry's HTTP interface.

use std::time::Duration;

use base64::Engine;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::http::Uri;

use super::framing::SchemaId;
use super::{Format, RegistrySettings, SchemaText};
use crate::daemon::http_client::http_agent;
use crate::engine::model::FieldError;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: u64 = 16 << 20;
const MAX_REFERENCES: usize = 256;
/// The registry's own codes for a subject, a version and a schema that it does not have.
const NOT_FOUND_CODES: [u32; 3] = [40_401, 40_402, 40_403];

/// Why a schema was not fetched.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum FetchError {
    /// The registry itself says that it has no such schema.
    NotFound,
    /// It says so of this subject, which the schema uses.
    ReferenceNotFound(String),
    /// It has the schema, but nothing can be read with it.
    Unusable(String),
    /// Anything else. It says nothing about the record, so it must never make a dead letter.
    Unavailable(String),
}

pub struct Client {
    /// With no credentials, and no slash at its end.
    url: String,
    authorization: Option<String>,
    agent: ureq::Agent,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SchemaReply {
    schema: String,
    /// Left out for Avro.
    schema_type: Option<String>,
    references: Option<Vec<Reference>>,
    /// It begins with its context, as in `:.shop:visits-value`, unless that is the default.
    subject: Option<String>,
}

#[derive(Deserialize, PartialEq, Clone)]
struct Reference {
    subject: String,
    version: i64,
}

impl Reference {
    /// A reference that names no context is to that of the subject which makes it.
    fn within(&self, subject: Option<&str>) -> Self {
        match subject.and_then(|subject| subject.strip_prefix(":.")?.split_once(':')) {
            Some((context, _)) if !self.subject.starts_with(":.") => {
                Self { subject: format!(":.{context}:{}", self.subject), version: self.version }
            }
            _ => self.clone(),
        }
    }
}

fn encoded(subject: &str) -> String {
    form_urlencoded::byte_serialize(subject.as_bytes()).collect::<String>().replace('+', "%20")
}

#[derive(Deserialize)]
struct ErrorReply {
    error_code: u32,
}

impl Client {
    /// Checks the settings. No message quotes them, since a mistyped one may hold a secret.
    pub fn new(settings: &RegistrySettings) -> Result<Option<Self>, FieldError> {
        let (username, password) = (&settings.schema_registry_username, &settings.schema_registry_password);
        let refuse = |problem: &str| Err(FieldError::new("schema_registry", problem));
        let Some(url) = settings.schema_registry.as_deref().filter(|url| !url.is_empty()) else {
            if username.is_some() || password.is_some() || settings.schema_registry_ca.is_some() {
                return refuse("missing, though the registry's other settings are given; give its URL");
            }
            return Ok(None);
        };
        if url.contains('@') {
            return refuse("holds credentials; give them as schema_registry_username and schema_registry_password");
        }
        let uri = url.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
        let Some(uri) = uri.filter(|_| !url.contains([',', '?', '#'])) else {
            return refuse("is not one URL; write it like https://registry.example.com:8081");
        };
        let authorization = match (username, password) {
            (None, None) => None,
            (Some(username), Some(password)) => {
                Some(format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(format!("{username}:{password}"))))
            }
            _ => return refuse("give both schema_registry_username and schema_registry_password, or neither"),
        };
        let authorities = settings.schema_registry_ca.as_deref().map(|path| ("schema_registry_ca", path));
        let agent = http_agent(&uri, authorities, TIMEOUT, 1)?;
        Ok(Some(Self { url: url.trim_end_matches('/').to_owned(), authorization, agent }))
    }

    /// Checks that the registry answers and lets us in, by asking for a schema that need not exist.
    pub fn probe(&self) -> Result<(), String> {
        match self.get::<SchemaReply>("/schemas/ids/1") {
            Err(FetchError::Unavailable(problem)) => Err(problem),
            _ => Ok(()),
        }
    }

    /// Each context of a registry numbers its own schemas, and `subject` lets it tell which is meant.
    pub fn fetch(&self, id: SchemaId, subject: Option<&str>) -> Result<SchemaText, FetchError> {
        let reply: SchemaReply = match id {
            SchemaId::Number(_) => {
                match subject.map(|it| self.get(&format!("/schemas/ids/{id}?subject={}", encoded(it)))) {
                    // The producer may name its subjects after records, and not after topics.
                    None | Some(Err(FetchError::NotFound)) => self.get(&format!("/schemas/ids/{id}"))?,
                    Some(reply) => reply?,
                }
            }
            SchemaId::Guid(_) => self.get(&format!("/schemas/guids/{id}"))?,
        };
        let format = match reply.schema_type.as_deref() {
            None | Some("AVRO") => Format::Avro,
            Some("PROTOBUF") => Format::Protobuf,
            Some("JSON") => return Ok(SchemaText { format: Format::Json, text: reply.schema, references: Vec::new() }),
            Some(_) => return Err(FetchError::Unusable("it is not Avro, Protobuf or JSON".to_owned())),
        };
        let mut references = Vec::new();
        self.fetch_references(&reply, &mut Vec::new(), &mut references)?;
        Ok(SchemaText { format, text: reply.schema, references })
    }

    /// Adds the text of each schema that `of` needs, once, after those that it needs in turn.
    fn fetch_references(
        &self,
        of: &SchemaReply,
        seen: &mut Vec<Reference>,
        texts: &mut Vec<String>,
    ) -> Result<(), FetchError> {
        for reference in of.references.iter().flatten() {
            let reference = &reference.within(of.subject.as_deref());
            if seen.contains(reference) {
                continue;
            }
            if seen.len() == MAX_REFERENCES {
                return Err(FetchError::Unusable(format!("it refers to over {MAX_REFERENCES} others")));
            }
            seen.push(reference.clone());

            // Old records may rest on a version that has since been deleted, which the registry still keeps.
            let path = format!("/subjects/{}/versions/{}?deleted=true", encoded(&reference.subject), reference.version);
            let reply = self.get(&path).map_err(|error| match error {
                FetchError::NotFound => FetchError::ReferenceNotFound(reference.subject.clone()),
                other => other,
            })?;
            self.fetch_references(&reply, seen, texts)?;
            texts.push(reply.schema);
        }
        Ok(())
    }

    fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, FetchError> {
        let unavailable =
            |problem: String| FetchError::Unavailable(format!("the schema registry at {} {problem}", self.url));
        let mut request = self.agent.get(format!("{}{path}", self.url));
        request = request.header("accept", "application/vnd.schemaregistry.v1+json, application/json");
        if let Some(authorization) = &self.authorization {
            request = request.header("authorization", authorization);
        }
        let unreachable = |error: ureq::Error| match error {
            ureq::Error::NativeTls(_) => unavailable(format!("failed at TLS ({error}); check schema_registry_ca")),
            _ => unavailable(format!("cannot be reached ({error})")),
        };
        let mut response = request.call().map_err(unreachable)?;
        let body = response.body_mut().with_config().limit(MAX_REPLY_BYTES).read_to_vec().map_err(unreachable)?;
        // No reply is quoted, since a proxy's may repeat the request's headers.
        let is_own_not_found =
            || serde_json::from_slice::<ErrorReply>(&body).is_ok_and(|it| NOT_FOUND_CODES.contains(&it.error_code));
        match response.status().as_u16() {
            200 => serde_json::from_slice(&body)
                .map_err(|_| unavailable("replied with something that is not a schema; check schema_registry".into())),
            404 if is_own_not_found() => Err(FetchError::NotFound),
            status @ (401 | 403) => Err(unavailable(format!(
                "refused us with status {status}; check schema_registry_username and schema_registry_password"
            ))),
            status @ (300..=399 | 404) => {
                Err(unavailable(format!("replied with status {status}; check schema_registry")))
            }
            status => Err(unavailable(format!("replied with status {status}"))),
        }
    }
}
