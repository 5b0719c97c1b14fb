//! The daemon: the loop on a thread of its own, inside a thin asynchronous shell for HTTP and signals.

pub mod background;
mod clock;
pub(crate) mod companions;
pub(crate) mod delivery;
pub(crate) mod erasure;
mod history;
mod host;
pub(crate) mod http;
mod http_client;
mod inputs;
mod inspector;
mod instance;
pub(crate) mod kafka;
mod logging;
mod memory_log;
pub(crate) mod records;
mod settings;
pub(crate) mod shared;
mod signals;
#[cfg(test)]
mod simulation;
mod snapshot;
mod turns;
mod worker;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::watch;

pub(crate) use clock::wall_clock;
pub(crate) use instance::{Instance, Launch};
pub(crate) use logging::Logging;
pub(crate) use memory_log::MemoryLog;
pub(crate) use settings::Settings;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use snapshot::Snapshot;

use crate::daemon::shared::Phase;
use crate::engine::network::Network;

/// The asynchronous shell: it serves one instance at a time.
pub(crate) struct Server {
    pub address: SocketAddr,
    runtime: Runtime,
    /// Until the first instance is served.
    listener: Option<TcpListener>,
    routes: watch::Sender<Router>,
}

impl Server {
    pub fn bind(settings: &Settings) -> Result<Self> {
        settings.http.check()?;
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        let listen = settings.http.listen;
        let listener = runtime
            .block_on(TcpListener::bind(listen))
            .with_context(|| format!("cannot listen on {listen} (choose another address with --listen)"))?;
        Ok(Self {
            address: listener.local_addr()?,
            runtime,
            listener: Some(listener),
            routes: watch::Sender::default(),
        })
    }

    /// Every later request goes to this instance.
    pub fn serve(&mut self, instance: &Instance) {
        self.routes.send_modify(|routes| *routes = instance.routes.clone());
        if let Some(listener) = self.listener.take() {
            self.runtime.spawn(http::serve(listener, self.routes.subscribe()));
        }
    }

    pub fn stop_on_signals(&self, stopping: &watch::Sender<bool>) -> std::io::Result<()> {
        signals::stop_on_signals(&self.runtime, stopping)
    }

    /// Stops without waiting for the requests that are under way.
    pub fn close(self) {
        self.runtime.shutdown_background();
    }
}

/// One instance, and its server.
pub(crate) struct Daemon {
    pub server: Server,
    pub instance: Instance,
    shutdown_timeout: Duration,
}

impl Daemon {
    /// Starts serving HTTP at once. The loop's thread calls `load` for the network, and then goes to Kafka.
    pub fn start(launch: Launch, load: impl FnOnce() -> Result<Network> + Send + 'static) -> Result<Self> {
        let settings = launch.settings.clone();
        settings.http.check()?;
        let prepared = launch.prepare()?;
        let mut server = Server::bind(&settings)?;
        server.stop_on_signals(&prepared.shared.stopping)?;
        tracing::info!("regulars {} is listening on http://{}", env!("CARGO_PKG_VERSION"), server.address);
        let instance = prepared.start(load)?;
        server.serve(&instance);
        Ok(Self { server, instance, shutdown_timeout: settings.shutdown_timeout.into() })
    }

    /// Waits until the loop ends: by itself, or within the shutdown timeout of being told to.
    pub fn wait(self) -> Result<()> {
        let Self { server, mut instance, shutdown_timeout } = self;
        let shared = instance.shared.clone();
        let overdue = async {
            shared.stopped().await;
            // With nothing read from Kafka yet, there is nothing to finish.
            if !matches!(shared.status.read().phase, Phase::Loading | Phase::Connecting) {
                tokio::time::sleep(shutdown_timeout).await;
                tracing::warn!(
                    "stopping took longer than shutdown_timeout; the next start carries on from the last commit"
                );
            }
        };
        let result = server.runtime.block_on(async {
            tokio::select! {
                outcome = instance.ended() => outcome,
                () = overdue => Ok(()),
            }
        });
        drop(instance);
        server.close();
        result
    }
}
