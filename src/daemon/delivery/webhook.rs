//! One try at sending an event, as the Standard Webhooks specification has it.
//!
//! The URL can hold a token and the receiver's reply can echo anything, so neither is ever put in a message.

use std::io::Read;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use ureq::http::Uri;

use super::settings::WebhookSettings;
use crate::daemon::clock::wall_clock;
use crate::daemon::http_client::http_agent;
use crate::engine::model::{FieldError, Time};

/// The specification's least.
const LEAST_SECRET_BYTES: usize = 24;
/// A longer `Retry-After` is more likely a mistake than a wish.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(86_400);
/// So much of a reply is read, so that its connection can be used again.
const REPLY_BYTES: u64 = 64 << 10;

/// What came of a try.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    Answered {
        status: u16,
        retry_after: Option<Duration>,
    },
    /// It holds why.
    NoAnswer(String),
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Answered { status: status @ 300..400, .. } => {
                write!(formatter, "status {status}, a redirect, which is never followed; give the final URL")
            }
            Self::Answered { status, .. } => write!(formatter, "status {status}"),
            Self::NoAnswer(why) => write!(formatter, "no answer: {why}"),
        }
    }
}

pub struct Webhook {
    uri: Uri,
    keys: Vec<Hmac<Sha256>>,
    agent: ureq::Agent,
}

impl Webhook {
    pub fn new(url: &str, settings: &WebhookSettings) -> Result<Self, FieldError> {
        let is_web = |uri: &Uri| matches!(uri.scheme_str(), Some("http" | "https")) && uri.host().is_some();
        let uri = url.parse().ok().filter(is_web);
        let uri =
            uri.ok_or_else(|| FieldError::new("--url", "is not a URL; write it like https://example.com/hooks"))?;
        let keys = keys(settings.webhook_secret.as_deref().unwrap_or_default())?;
        let authorities = settings.webhook_ca.as_deref().map(|path| ("webhook_ca", path));
        let agent =
            http_agent(&uri, authorities, settings.webhook_timeout.into(), settings.webhook_concurrency as usize)?;
        Ok(Self { uri, keys, agent })
    }

    /// The host and port, which are safe to log.
    pub fn host(&self) -> &str {
        let authority = self.uri.authority().map_or("", |authority| authority.as_str());
        authority.rsplit_once('@').map_or(authority, |(_, host)| host)
    }

    pub fn send(&self, id: &str, body: &[u8]) -> Outcome {
        let now = wall_clock();
        let timestamp = now.as_micros() / 1_000_000;
        let request = self
            .agent
            .post(&self.uri)
            .content_type("application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", timestamp)
            .header("webhook-signature", signatures(&self.keys, id, timestamp, body));
        match request.send(body) {
            Ok(reply) => {
                let header = reply.headers().get("retry-after").and_then(|value| value.to_str().ok());
                let retry_after = header.and_then(|text| retry_after(text, wall_clock()));
                let status = reply.status().as_u16();
                std::io::copy(&mut reply.into_body().into_reader().take(REPLY_BYTES), &mut std::io::sink()).ok();
                Outcome::Answered { status, retry_after }
            }
            Err(ureq::Error::Io(error)) => Outcome::NoAnswer(error.to_string()),
            Err(ureq::Error::NativeTls(error)) => Outcome::NoAnswer(error.to_string()),
            Err(ureq::Error::Timeout(_)) => Outcome::NoAnswer("webhook_timeout has passed".to_owned()),
            Err(ureq::Error::HostNotFound) => Outcome::NoAnswer("the host is not found".to_owned()),
            Err(_) => Outcome::NoAnswer("the connection failed, or the reply is not HTTP".to_owned()),
        }
    }
}

fn keys(secrets: &str) -> Result<Vec<Hmac<Sha256>>, FieldError> {
    let refuse = |problem: &str| {
        let fix = "set it to the receiver's secret, or make one with: echo whsec_$(openssl rand -base64 32)";
        FieldError::new("webhook_secret", format!("{problem}; {fix}"))
    };
    let mut keys = Vec::new();
    for secret in secrets.split_whitespace() {
        let text = secret.strip_prefix("whsec_").unwrap_or(secret).trim_end_matches('=');
        let padded = format!("{text:=<width$}", width = text.len().next_multiple_of(4));
        let bytes = BASE64_STANDARD.decode(padded).map_err(|_| refuse("is not whsec_ followed by base64"))?;
        if bytes.is_empty() {
            return Err(refuse("is empty"));
        }
        if bytes.len() < LEAST_SECRET_BYTES {
            tracing::warn!("webhook_secret has fewer than {LEAST_SECRET_BYTES} bytes, which makes it easy to guess");
        }
        keys.push(Hmac::new_from_slice(&bytes).map_err(|_| refuse("cannot be used"))?);
    }
    if keys.is_empty() { Err(refuse("missing")) } else { Ok(keys) }
}

fn signatures(keys: &[Hmac<Sha256>], id: &str, timestamp: i64, body: &[u8]) -> String {
    let sign = |key: &Hmac<Sha256>| {
        let mac = key.clone().chain_update(format!("{id}.{timestamp}.")).chain_update(body);
        format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes()))
    };
    keys.iter().map(sign).collect::<Vec<_>>().join(" ")
}

/// The header holds seconds, or a date.
fn retry_after(text: &str, now: Time) -> Option<Duration> {
    let wait = match text.trim().parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => {
            let until = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text.trim()).ok()?;
            Duration::from_micros((until.as_microsecond() - now.as_micros()).try_into().unwrap_or(0))
        }
    };
    Some(wait.min(LONGEST_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_a_day() {
        let now = "2026-01-31T10:00:00Z".parse().unwrap();
        let cases = [
            ("7", Some(7)),
            ("Sat, 31 Jan 2026 10:01:30 GMT", Some(90)),
            ("Sat, 31 Jan 2026 09:00:00 GMT", Some(0)),
            ("18446744073709551615", Some(86_400)),
            ("-1", None),
            ("soon", None),
        ];
        for (text, seconds) in cases {
            assert_eq!(retry_after(text, now).map(|wait| wait.as_secs()), seconds, "{text}");
        }
    }

    #[test]
    fn a_secret_that_is_not_base64_is_refused_without_being_shown() {
        for secret in ["", " ", "whsec_", "whsec_hunter2!"] {
            let error = keys(secret).err().unwrap().to_string();
            assert!(error.contains("webhook_secret") && !error.contains("hunter"), "{error}");
        }
        assert_eq!(keys("whsec_YWJjZA== YWJjZA").unwrap().len(), 2);
    }
}
