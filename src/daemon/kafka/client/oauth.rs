//! Keeps every client supplied with an OAuth token.
//!
//! One thread fetches each token and hands it to all the clients. The `rdkafka` crate's refresh callback would not do:
//! it runs only while a client is polled, which one that is waiting to log in is not, and it cannot pass the SASL
//! extensions that Confluent Cloud needs.

use std::ffi::{CString, c_char};
use std::sync::{Arc, Once, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use rdkafka::bindings as sys;

use super::property::{Property, value_of};
use super::token_source::{OAuthToken, TokenSource};
use crate::daemon::kafka::error::BrokerError;
use crate::engine::model::FieldError;

/// A token is replaced after this share of its lifetime, which leaves time to retry.
const REFRESH_AFTER: f64 = 0.7;
/// The wait after a failure doubles from the first to the longest.
const FIRST_BACKOFF: Duration = Duration::from_secs(1);
const LONGEST_BACKOFF: Duration = Duration::from_secs(15);

pub struct TokenRefresher {
    source: TokenSource,
    /// Names and values in turn.
    extensions: Vec<CString>,
    started: Once,
    state: Mutex<Tokens>,
}

#[derive(Default)]
struct Tokens {
    current: Option<OAuthToken>,
    last_failure: Option<BrokerError>,
    clients: Vec<ClientPointer>,
}

#[derive(Clone, Copy, PartialEq)]
struct ClientPointer(*mut sys::rd_kafka_t);

// SAFETY: librdkafka's clients may be used from any thread.
unsafe impl Send for ClientPointer {}
unsafe impl Sync for ClientPointer {}

/// A client gets tokens until this is dropped.
pub struct TokenSubscription {
    refresher: Arc<TokenRefresher>,
    client: ClientPointer,
}

impl Drop for TokenSubscription {
    fn drop(&mut self) {
        self.refresher.state.lock().clients.retain(|client| *client != self.client);
    }
}

impl TokenRefresher {
    pub fn new(source: TokenSource, properties: &[Property]) -> Result<Arc<Self>, FieldError> {
        let extensions = parse_extensions(value_of(properties, "sasl.oauthbearer.extensions").unwrap_or_default());
        let extensions = extensions.ok_or_else(|| {
            let problem = "write it like logicalCluster=lkc-1,identityPoolId=pool-1, with only letters in each name";
            FieldError::new("kafka.sasl.oauthbearer.extensions", problem)
        })?;
        Ok(Arc::new(Self { source, extensions, started: Once::new(), state: Mutex::default() }))
    }

    /// Gives a client the current token, and each later one.
    ///
    /// # Safety
    /// The client must outlive the registration.
    pub unsafe fn register(self: &Arc<Self>, client: *mut sys::rd_kafka_t) -> TokenSubscription {
        self.started.call_once(|| {
            let refresher = Arc::downgrade(self);
            let spawned = std::thread::Builder::new().name("oauth".to_owned()).spawn(move || keep_fresh(&refresher));
            if let Err(error) = spawned {
                self.state.lock().last_failure = Some(BrokerError::Fatal(format!("cannot start a thread: {error}")));
            }
        });
        let client = ClientPointer(client);
        let mut state = self.state.lock();
        state.clients.push(client);
        if let Some(token) = &state.current {
            self.hand_over(token, client);
        }
        TokenSubscription { refresher: self.clone(), client }
    }

    /// Why clients cannot log in, if there is no token that is still good.
    pub fn why_no_token(&self) -> Option<BrokerError> {
        let state = self.state.lock();
        if state.current.as_ref().is_some_and(|token| token.expires_at > SystemTime::now()) {
            return None;
        }
        let waiting = || BrokerError::Retriable(format!("no OAuth token has come from {} yet", self.source.name()));
        Some(state.last_failure.clone().unwrap_or_else(waiting))
    }

    /// Fetches a token, and returns when it should be replaced.
    fn refresh(&self) -> Option<SystemTime> {
        let fetched = self.source.fetch();
        let mut state = self.state.lock();
        match fetched {
            Ok(token) => {
                let now = SystemTime::now();
                let lifetime = token.expires_at.duration_since(now).unwrap_or_default();
                tracing::debug!("got an OAuth token that lasts {} seconds", lifetime.as_secs());
                for &client in &state.clients {
                    self.hand_over(&token, client);
                }
                state.current = Some(token);
                state.last_failure = None;
                Some(now + lifetime.mul_f64(REFRESH_AFTER))
            }
            Err(error) => {
                // With no earlier token, the calls that fail will say this.
                if state.current.is_some() && state.last_failure.is_none() {
                    tracing::warn!("{error}; trying again");
                }
                state.last_failure = Some(error);
                None
            }
        }
    }

    /// Call it with the state locked, which keeps the client registered.
    fn hand_over(&self, token: &OAuthToken, client: ClientPointer) {
        let Ok(value) = CString::new(token.value.as_str()) else { return };
        let expiry_ms = token.expires_at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
        let mut extensions: Vec<*const c_char> = self.extensions.iter().map(|text| text.as_ptr()).collect();
        let mut why = [0; 256];
        // SAFETY: a registered client is alive, and the call copies each string.
        // It refuses only a token that has expired, and `why_no_token` reports that.
        unsafe {
            sys::rd_kafka_oauthbearer_set_token(
                client.0,
                value.as_ptr(),
                expiry_ms,
                // The broker takes the principal from the token. This one is only for librdkafka's log.
                c"regulars".as_ptr(),
                extensions.as_mut_ptr(),
                extensions.len(),
                why.as_mut_ptr(),
                why.len(),
            );
        }
    }
}

fn keep_fresh(refresher: &Weak<TokenRefresher>) {
    let mut due_at = SystemTime::now();
    let mut backoff = FIRST_BACKOFF;
    while let Some(refresher) = refresher.upgrade() {
        if SystemTime::now() >= due_at {
            if let Some(replace_at) = refresher.refresh() {
                due_at = replace_at;
                backoff = FIRST_BACKOFF;
            } else {
                due_at = SystemTime::now() + backoff;
                backoff = LONGEST_BACKOFF.min(backoff * 2);
            }
        }
        drop(refresher);
        // Tokens expire by the wall clock, which one long sleep would not follow through a suspension.
        std::thread::sleep(Duration::from_millis(500));
    }
}

/// RFC 7628 allows only letters in a name, and keeps `auth` for the token.
fn parse_extensions(text: &str) -> Option<Vec<CString>> {
    let mut extensions = Vec::new();
    for pair in text.split(',').filter(|pair| !pair.trim().is_empty()) {
        let (name, value) = pair.trim().split_once('=')?;
        let name_is_valid = !name.is_empty() && name != "auth" && name.bytes().all(|byte| byte.is_ascii_alphabetic());
        if !name_is_valid || !value.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ') {
            return None;
        }
        extensions.push(CString::new(name).ok()?);
        extensions.push(CString::new(value).ok()?);
    }
    Some(extensions)
}
