//! Where the schema registry is, and how to be let in.

use std::fmt;
use std::path::PathBuf;

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Avro and Protobuf")]
pub(crate) struct RegistrySettings {
    /// The URL of a Confluent-compatible schema registry
    #[arg(long, env = "REGULARS_SCHEMA_REGISTRY", value_name = "URL")]
    pub schema_registry: Option<String>,
    /// The user name or API key for the registry's basic authentication
    #[arg(long, env = "REGULARS_SCHEMA_REGISTRY_USERNAME", value_name = "NAME")]
    pub schema_registry_username: Option<String>,
    /// Its password or API secret; prefer the variable, since other users of a machine can read flags
    #[arg(long, env = "REGULARS_SCHEMA_REGISTRY_PASSWORD", value_name = "SECRET", hide_env_values = true)]
    pub schema_registry_password: Option<String>,
    /// A PEM file of the authorities that may sign the registry's certificate [default: those that the system trusts]
    #[arg(long, env = "REGULARS_SCHEMA_REGISTRY_CA", value_name = "FILE")]
    pub schema_registry_ca: Option<PathBuf>,
}

/// Shows nothing, since even the URL may have been given with a password in it.
impl fmt::Debug for RegistrySettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RegistrySettings").finish_non_exhaustive()
    }
}
