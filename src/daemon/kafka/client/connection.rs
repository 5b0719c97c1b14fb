//! The settings that say where a deployment is, and how to log in there.

use std::path::PathBuf;

use super::property::{Property, value_of};
use crate::daemon::kafka::topics::TopicSettings;
use crate::engine::model::quoted;

#[derive(clap::Args, Debug, Clone)]
#[command(next_help_heading = "Kafka")]
pub(crate) struct Connection {
    /// Brokers to start from, separated by commas
    #[arg(long, env = "REGULARS_BROKERS", value_name = "HOST:PORT", value_delimiter = ',', value_parser = broker)]
    pub brokers: Vec<String>,
    /// Sets a librdkafka property, such as security.protocol=SASL_SSL; may be repeated
    #[arg(long, short = 'X', value_name = "NAME=VALUE")]
    pub kafka: Vec<Property>,
    /// A file that holds the token for sasl.mechanism=OAUTHBEARER; it is read again before the token expires
    #[arg(long, env = "REGULARS_OAUTH_TOKEN_FILE", value_name = "FILE")]
    pub oauth_token_file: Option<PathBuf>,
    /// A shell command that prints the token for sasl.mechanism=OAUTHBEARER; it is run again before the token expires
    #[arg(long, env = "REGULARS_OAUTH_TOKEN_COMMAND", value_name = "COMMAND")]
    pub oauth_token_command: Option<String>,
    #[command(flatten)]
    pub names: TopicSettings,
}

impl Connection {
    /// Whether a broker is named, and no property is wrong.
    pub fn is_usable(&self) -> bool {
        let named = !self.brokers.is_empty() || value_of(&self.kafka, "bootstrap.servers").is_some();
        named && self.kafka.iter().all(|property| property.check().is_ok())
    }
}

fn broker(text: &str) -> Result<String, String> {
    let text = text.trim();
    let port = text.rsplit_once(':').filter(|_| !text.ends_with(']')).map(|(_, port)| port);
    if text.is_empty() || text.contains([' ', '@']) || port.is_some_and(|port| port.parse::<u16>().is_err()) {
        return Err(format!("{} is not a broker; write it like localhost:9092", quoted(text)));
    }
    Ok(text.to_owned())
}
