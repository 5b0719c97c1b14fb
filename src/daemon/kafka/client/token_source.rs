//! Where OAuth tokens come from: an OIDC token endpoint, a file or a command. No message here holds a token.

use std::io::Read;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::Value;
use ureq::tls::{RootCerts, TlsConfig, TlsProvider};

use super::connection::Connection;
use super::property::value_of;
use crate::daemon::kafka::error::BrokerError;
use crate::engine::model::FieldError;

/// How long an endpoint or a command may take.
const FETCH_TIMEOUT: Duration = Duration::from_secs(20);
/// The lifetime of a token that states none. Amazon MSK's, which do not, last 15 minutes.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(300);
/// A longer lifetime is cut to this, which keeps the arithmetic on it in range.
const LONGEST_LIFETIME: Duration = Duration::from_secs(86_400);
const MOST_BYTES: u64 = 1 << 20;
/// How much of an endpoint's or a command's complaint is repeated.
const QUOTED_CHARS: usize = 300;

pub enum TokenSource {
    /// OAuth's client credentials grant.
    Endpoint {
        url: String,
        client_id: String,
        secret: String,
        scope: Option<String>,
    },
    File(PathBuf),
    Command(String),
}

pub struct OAuthToken {
    pub value: String,
    pub expires_at: SystemTime,
}

impl TokenSource {
    /// The source that the settings name. OAUTHBEARER needs exactly one, and the other mechanisms none.
    pub fn of(connection: &Connection) -> Result<Option<Self>, FieldError> {
        let property = |name: &str| value_of(&connection.kafka, name);
        let mut sources = Vec::new();
        match property("sasl.oauthbearer.method") {
            Some(method) if method.eq_ignore_ascii_case("oidc") => sources.push(Self::endpoint(connection)?),
            Some(method) if !method.eq_ignore_ascii_case("default") => {
                return Err(FieldError::new("kafka.sasl.oauthbearer.method", "give oidc, or remove it"));
            }
            _ => {}
        }
        sources.extend(connection.oauth_token_file.clone().map(Self::File));
        sources.extend(connection.oauth_token_command.clone().map(Self::Command));

        let is = |name, wanted: &str| property(name).is_some_and(|value| value.eq_ignore_ascii_case(wanted));
        let uses_sasl = is("security.protocol", "SASL_SSL") || is("security.protocol", "SASL_PLAINTEXT");
        let uses_oauth = uses_sasl && is("sasl.mechanism", "OAUTHBEARER");
        let choices = "sasl.oauthbearer.method=oidc, oauth_token_file or oauth_token_command";
        let problem = match sources.len() {
            // librdkafka makes unsigned tokens by itself, for development.
            0 if !uses_oauth || is("enable.sasl.oauthbearer.unsecure.jwt", "true") => return Ok(None),
            0 => format!("OAUTHBEARER needs a source of tokens; set one of {choices}"),
            1 if uses_oauth => return Ok(sources.pop()),
            1 => "a source of OAuth tokens is set, so set this to OAUTHBEARER and security.protocol to SASL_SSL".into(),
            _ => format!("OAUTHBEARER takes one source of tokens; set only one of {choices}"),
        };
        Err(FieldError::new("kafka.sasl.mechanism", problem))
    }

    fn endpoint(connection: &Connection) -> Result<Self, FieldError> {
        let required = |name: &str| match value_of(&connection.kafka, name) {
            Some(value) if !value.is_empty() => Ok(value.to_owned()),
            _ => Err(FieldError::new(format!("kafka.{name}"), "missing; sasl.oauthbearer.method=oidc needs it")),
        };
        let url = required("sasl.oauthbearer.token.endpoint.url")?;
        let is_valid = url.parse::<ureq::http::Uri>().is_ok_and(|uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.authority().is_some_and(|authority| !authority.as_str().contains('@'))
        });
        if !is_valid {
            let problem = "write it like https://login.example.com/oauth2/token, with no user or password";
            return Err(FieldError::new("kafka.sasl.oauthbearer.token.endpoint.url", problem));
        }
        Ok(Self::Endpoint {
            url,
            client_id: required("sasl.oauthbearer.client.id")?,
            secret: required("sasl.oauthbearer.client.secret")?,
            scope: value_of(&connection.kafka, "sasl.oauthbearer.scope").map(str::to_owned),
        })
    }

    pub fn fetch(&self) -> Result<OAuthToken, BrokerError> {
        let text = match self {
            Self::Endpoint { url, client_id, secret, scope } => request(url, client_id, secret, scope.as_deref()),
            Self::File(path) => {
                let text = std::fs::File::open(path).and_then(read_bounded);
                text.map_err(|error| BrokerError::Retriable(error.to_string()))
            }
            Self::Command(command) => run(command).map_err(BrokerError::Retriable),
        };
        let token = text.and_then(|text| OAuthToken::parse(&text, SystemTime::now()).map_err(BrokerError::Retriable));
        token.map_err(|error| error.reworded(|why| format!("cannot get an OAuth token from {}: {why}", self.name())))
    }

    pub fn name(&self) -> String {
        match self {
            Self::Endpoint { url, .. } => url.clone(),
            Self::File(path) => path.display().to_string(),
            // The command itself may hold a secret.
            Self::Command(_) => "oauth_token_command".to_owned(),
        }
    }
}

impl OAuthToken {
    /// Reads a bare token, or JSON as a token endpoint writes it.
    fn parse(text: &str, now: SystemTime) -> Result<Self, String> {
        let mut value = text.trim_start_matches('\u{feff}').trim().to_owned();
        let mut stated_lifetime = None;
        if value.starts_with('{') {
            let reply: Value = serde_json::from_str(&value).map_err(|_| "its JSON is not valid")?;
            value = reply["access_token"].as_str().ok_or("its JSON has no access_token")?.to_owned();
            // Some providers write the number as a string.
            stated_lifetime = reply["expires_in"].as_f64().or_else(|| reply["expires_in"].as_str()?.parse().ok());
        }
        if value.is_empty() || !value.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("it gave no token; give just the token, or JSON with access_token".to_owned());
        }
        let since_epoch = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let claimed_lifetime = expiry_claim(&value).map(|expiry| expiry - since_epoch);
        let seconds = claimed_lifetime.or(stated_lifetime).unwrap_or(ASSUMED_LIFETIME.as_secs_f64());
        if seconds.is_nan() || seconds < 1.0 {
            return Err("its token has expired".to_owned());
        }
        Ok(Self { value, expires_at: now + Duration::from_secs_f64(seconds.min(LONGEST_LIFETIME.as_secs_f64())) })
    }
}

/// When a JSON Web Token expires, in seconds since 1970. Checking its signature is the broker's job.
fn expiry_claim(token: &str) -> Option<f64> {
    let claims = URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?.trim_end_matches('=')).ok()?;
    serde_json::from_slice::<Value>(&claims).ok()?["exp"].as_f64()
}

/// RFC 6749, section 2.3.1, has the id and the secret form-encoded. Some servers do not decode them, so after a refusal
/// they are sent as they are.
fn request(url: &str, client_id: &str, secret: &str, scope: Option<&str>) -> Result<String, BrokerError> {
    let [id_encoded, secret_encoded] =
        [client_id, secret].map(|text| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>());
    match request_as(url, &id_encoded, &secret_encoded, secret, scope) {
        Err(BrokerError::Fatal(_)) if id_encoded != client_id || secret_encoded != secret => {
            request_as(url, client_id, secret, secret, scope)
        }
        outcome => outcome,
    }
}

fn request_as(url: &str, user: &str, password: &str, secret: &str, scope: Option<&str>) -> Result<String, BrokerError> {
    let tls = TlsConfig::builder().provider(TlsProvider::NativeTls).root_certs(RootCerts::PlatformVerifier).build();
    // A redirect would take the secret to an address that the user has not named.
    let config = ureq::Agent::config_builder().tls_config(tls).max_redirects(0).http_status_as_error(false);
    let agent = config.timeout_global(Some(FETCH_TIMEOUT)).build().new_agent();
    let mut form = vec![("grant_type", "client_credentials")];
    form.extend(scope.map(|scope| ("scope", scope)));
    let credentials = STANDARD.encode(format!("{user}:{password}"));
    let request = agent.post(url).header("authorization", format!("Basic {credentials}"));
    let sent = request.header("accept", "application/json").send_form(form);
    let mut response = sent.map_err(|error| BrokerError::Retriable(error.to_string()))?;
    let body = read_bounded(response.body_mut().as_reader());
    let body = body.map_err(|error| BrokerError::Retriable(error.to_string()))?;
    let status = response.status();
    if status.is_success() {
        return Ok(body);
    }
    let complaint =
        shortened(&body.replace(&credentials, "[hidden]").replace(password, "[hidden]").replace(secret, "[hidden]"));
    if status.is_server_error() || matches!(status.as_u16(), 408 | 429) {
        return Err(BrokerError::Retriable(format!("it answers {status} ({complaint})")));
    }
    let fix = "check the URL, and sasl.oauthbearer.client.id, client.secret and scope";
    Err(BrokerError::Fatal(format!("it answers {status} ({complaint}); {fix}")))
}

fn run(command: &str) -> Result<String, String> {
    let (shell, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("sh", "-c") };
    let mut process = Command::new(shell);
    process.args([flag, command]).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = process.spawn().map_err(|error| format!("cannot run {shell}: {error}"))?;
    // Each pipe has a thread, so that the command never blocks on a full one.
    let output = child.stdout.take().map(|pipe| std::thread::spawn(|| read_bounded(pipe)));
    let errors = child.stderr.take().map(|pipe| std::thread::spawn(|| read_bounded(pipe)));
    let started = Instant::now();
    let status = loop {
        let pipes_are_closed = [&output, &errors].into_iter().flatten().all(|thread| thread.is_finished());
        match child.try_wait() {
            Ok(Some(status)) if pipes_are_closed => break status,
            Ok(_) if started.elapsed() < FETCH_TIMEOUT => std::thread::sleep(Duration::from_millis(5)),
            _ => {
                child.kill().and_then(|()| child.wait()).ok();
                return Err(format!("it did not end within {} seconds", FETCH_TIMEOUT.as_secs()));
            }
        }
    };
    let [output, errors] = [output, errors].map(|thread| thread?.join().ok()?.ok()).map(Option::unwrap_or_default);
    if status.success() {
        return Ok(output);
    }
    Err(format!("it ended with {status} ({})", shortened(errors.trim().lines().last().unwrap_or_default())))
}

fn read_bounded(source: impl Read) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    source.take(MOST_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// One short line, fit for a log.
fn shortened(text: &str) -> String {
    text.trim().chars().map(|c| if c.is_control() { ' ' } else { c }).take(QUOTED_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lifetime(text: &str) -> Result<u64, String> {
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000);
        OAuthToken::parse(text, now).map(|token| token.expires_at.duration_since(now).unwrap().as_secs())
    }

    fn web_token(expiry: &str) -> String {
        format!("e30.{}.", URL_SAFE_NO_PAD.encode(format!(r#"{{"exp":{expiry}}}"#)))
    }

    #[test]
    fn a_lifetime_comes_from_the_token_then_from_the_reply_and_is_otherwise_assumed() {
        assert_eq!(lifetime(&format!("{}\n", web_token("1060"))), Ok(60));
        assert_eq!(lifetime(&format!(r#"{{"access_token":"{}","expires_in":9}}"#, web_token("1060"))), Ok(60));
        assert_eq!(lifetime(r#"{"access_token":"opaque","expires_in":"90"}"#), Ok(90));
        assert_eq!(lifetime("opaque"), Ok(300));
        assert_eq!(lifetime(&web_token("1e300")), Ok(86_400));
    }

    #[test]
    fn what_is_no_usable_token_is_refused_without_being_repeated() {
        for text in ["", "('hush', 5)", "{hush", r#"{"token":"hush"}"#, r#"{"access_token":"hush","expires_in":"NaN"}"#]
        {
            assert!(!lifetime(text).unwrap_err().contains("hush"), "{text}");
        }
        assert_eq!(lifetime(&web_token("999")).unwrap_err(), "its token has expired");
    }

    #[test]
    fn a_secret_with_a_plus_is_taken_by_servers_that_decode_it_and_by_those_that_do_not() {
        use std::io::{BufRead, BufReader, Write};
        for expected in ["app:a%2Bb", "app:a+b"] {
            let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
            let url = format!("http://{}/token", listener.local_addr().unwrap());
            std::thread::spawn(move || {
                for stream in listener.incoming().flatten() {
                    let mut reader = BufReader::new(&stream);
                    let head: Vec<_> =
                        reader.by_ref().lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
                    reader.read_exact(&mut [0; "grant_type=client_credentials".len()]).ok();
                    let is_right = head.contains(&format!("authorization: Basic {}", STANDARD.encode(expected)));
                    let status = if is_right { 200 } else { 401 };
                    write!(&stream, "HTTP/1.1 {status} X\r\ncontent-length: 5\r\nconnection: close\r\n\r\ntoken").ok();
                }
            });
            assert_eq!(request(&url, "app", "a+b", None).as_deref(), Ok("token"));
            assert!(matches!(request(&url, "app", "a+c", None), Err(BrokerError::Fatal(_))));
        }
    }

    #[test]
    #[cfg(unix)]
    fn a_command_that_fails_is_reported_with_its_last_words() {
        let error = TokenSource::Command("echo hush; echo no credentials >&2; exit 3".into()).fetch().err().unwrap();
        let expected =
            "cannot get an OAuth token from oauth_token_command: it ended with exit status: 3 (no credentials)";
        assert_eq!(error, BrokerError::Retriable(expected.into()));
    }
}
