//! The settings of a daemon that runs on a log in memory, for `demo` and `explore`.

use std::net::{SocketAddr, TcpListener};

use clap::Args;

use super::config::{complaint, from_flags};
use super::error::BadInput;
use crate::daemon::Settings;
use crate::daemon::http::{AccessSettings, TileSettings};

#[derive(Args)]
pub(crate) struct LocalArgs {
    /// The address to serve HTTP on [default: 127.0.0.1:8080, or a free port if that is taken]
    #[arg(long, env = "REGULARS_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
    #[command(flatten)]
    access: AccessSettings,
    #[command(flatten)]
    tiles: TileSettings,
}

impl LocalArgs {
    /// The defaults, but for these and for some more flags of `run`.
    pub fn settings(self, flags: &[&str]) -> Result<Settings, BadInput> {
        let listen = self.listen.iter().map(|address| format!("--listen={address}"));
        let mut settings: Settings = from_flags(listen.chain(flags.iter().map(|&flag| flag.to_owned())))
            .map_err(|error| BadInput(format!("--listen: {}", complaint(&error))))?;
        settings.http.access = self.access;
        settings.http.tiles = self.tiles;
        if self.listen.is_none() && TcpListener::bind(settings.http.listen).is_err() {
            settings.http.listen = SocketAddr::new(settings.http.listen.ip(), 0);
        }
        Ok(settings)
    }
}
