//! The HTTP client for a schema registry or a webhook.

use std::path::Path;
use std::time::Duration;

use ureq::http::Uri;
use ureq::tls::{PemItem, RootCerts, TlsConfig, TlsProvider};

use crate::engine::model::FieldError;

/// A client for one server. `authorities` is the setting that names a PEM file to trust, and that file.
pub fn http_agent(
    uri: &Uri,
    authorities: Option<(&str, &Path)>,
    timeout: Duration,
    connections: usize,
) -> Result<ureq::Agent, FieldError> {
    let roots =
        authorities.map_or(Ok(RootCerts::PlatformVerifier), |(setting, path)| read_authorities(setting, path))?;
    let mut config = ureq::Agent::config_builder()
        .tls_config(TlsConfig::builder().provider(TlsProvider::NativeTls).root_certs(roots).build())
        .user_agent(concat!("regulars/", env!("CARGO_PKG_VERSION")))
        .timeout_global(Some(timeout))
        .max_idle_connections(connections)
        .max_idle_connections_per_host(connections)
        .http_status_as_error(false)
        // A redirect could lead credentials or personal data to another host.
        .max_redirects(0);
    if matches!(uri.host(), Some("localhost" | "127.0.0.1" | "[::1]")) {
        config = config.proxy(None);
    }
    Ok(config.build().new_agent())
}

fn read_authorities(setting: &str, path: &Path) -> Result<RootCerts, FieldError> {
    let refuse = |problem: String| FieldError::new(setting, problem);
    let pem = std::fs::read(path).map_err(|error| refuse(format!("cannot read {}: {error}", path.display())))?;
    let mut certificates = Vec::new();
    for item in ureq::tls::parse_pem(&pem) {
        if let Ok(PemItem::Certificate(certificate)) = item {
            certificates.push(certificate);
        }
    }
    if certificates.is_empty() {
        return Err(refuse(format!("{} holds no certificate; give a PEM file", path.display())));
    }
    Ok(RootCerts::new_with_certs(&certificates))
}
