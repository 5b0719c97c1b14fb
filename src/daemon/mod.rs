//! The daemon: the loop on a thread of its own, inside a thin asynchronous shell for HTTP and signals.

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
pub(crate) mod kafka;
mod logging;
pub(crate) mod records;
mod settings;
pub(crate) mod shared;
mod signals;
#[cfg(test)]
mod simulation;
mod snapshot;
pub mod thread_pool;
mod turns;
mod worker;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::runtime::Runtime;
use tokio::sync::oneshot;

pub(crate) use clock::wall_clock;
use history::History;
use host::SystemHost;
pub(crate) use logging::Logging;
pub(crate) use settings::Settings;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use snapshot::Snapshot;
use snapshot::store::{SnapshotStore, StateFolder};
use thread_pool::ThreadPool;
use worker::{Worker, WorkerConfig};

use crate::daemon::kafka::{Clients, Cluster, Decoding, QueryWriter};
use crate::daemon::records::Decoder;
use crate::daemon::shared::{Phase, SharedState, Status};
use crate::data::ReadOptions;
use crate::engine::model::Query;
use crate::engine::monitor::{Monitor, Options, Pacing};
use crate::engine::network::{Network, NetworkBuilder};

/// All that a daemon starts from, but for its network.
pub(crate) struct Launch {
    pub settings: Settings,
    /// Its history is ignored.
    pub engine: Options,
    /// How times that leave something open are read.
    pub times: ReadOptions,
    pub queries: Vec<Query>,
    /// Whether the broker is the embedded one.
    pub embedded: bool,
}

/// A running daemon.
pub(crate) struct Daemon {
    pub shared: Arc<SharedState>,
    pub address: SocketAddr,
    runtime: Runtime,
    outcome: oneshot::Receiver<Result<()>>,
    shutdown_timeout: Duration,
}

impl Daemon {
    /// Starts serving HTTP at once. The loop's thread calls `load` for the network, and then goes to Kafka.
    pub fn start(launch: Launch, load: impl FnOnce() -> Result<Network> + Send + 'static) -> Result<Self> {
        let Launch { settings, engine, times, queries, embedded } = launch;
        settings.http.check()?;
        let clients = Clients::new(&settings.connection)?;
        clients.check_daemon_roles()?;
        let decoder = Arc::new(settings.decoder(times)?);
        let options = Options { history: settings.history_for(&queries), ..engine };
        let empty = Monitor::new(NetworkBuilder::new().build(), options.clone());
        settings.admit_count(&queries)?;
        let unseeded: Vec<&str> = queries.iter().filter(|it| it.is_every_group()).map(|it| it.id.as_str()).collect();
        for query in &queries {
            let is_free = query.check_id_is_free(|id| unseeded.contains(&id), queries.iter().map(|other| &other.id));
            empty.admit(query).and(is_free).with_context(|| format!("query {:?}", query.id))?;
        }
        let mut config = configure(&settings, &clients, &decoder, &options, queries, embedded);
        let status =
            Status { version: env!("CARGO_PKG_VERSION"), instance: config.instance.clone(), ..Status::default() };
        let shared = Arc::new(SharedState::new(empty, status, Some(QueryWriter::new(&clients)))?);
        for query in &config.queries {
            shared.starting_queries.insert(query.id.clone(), query.clone());
        }
        let store = settings.state.as_deref().map(|path| StateFolder::open(path, &shared)).transpose()?;

        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        let listen = settings.http.listen;
        let listener = runtime
            .block_on(tokio::net::TcpListener::bind(listen))
            .with_context(|| format!("cannot listen on {listen} (choose another address with --listen)"))?;
        let address = listener.local_addr()?;
        let history = History::start(&clients, settings.future_allowance, embedded)?;
        runtime.spawn(http::serve(
            listener,
            shared.clone(),
            history,
            settings.http.clone(),
            settings.max_queries as usize,
        ));
        signals::stop_on_signals(&runtime, &shared.stopping)?;
        tracing::info!("regulars {} is listening on http://{address}", env!("CARGO_PKG_VERSION"));

        let for_loop = shared.clone();
        let work = move || {
            let network = load()?;
            for query in &config.queries {
                for warning in network.warnings(query) {
                    tracing::warn!(query = query.id, "{warning}");
                }
            }
            let summary = network.summary();
            let (users, places, brokers) = (summary.users, summary.places, clients.brokers());
            tracing::info!("loaded {users} users and {places} places; connecting to Kafka at {brokers}");
            config.setup.insert("data".to_owned(), format!("{:016x}", network.fingerprint()));
            *for_loop.monitor.write() = Monitor::new(network, options);
            for_loop.status.write().phase = Phase::Connecting;
            let samples = inspector::start(&clients.topics().check_ins, &decoder, &for_loop)?;
            let cluster = Cluster::new(&clients, Decoding { decoder, samples }, embedded)?;
            let host = SystemHost::new(ThreadPool::new(config.pacing, cluster.waker())?);
            let store = store.map(|folder| Box::new(folder) as Box<dyn SnapshotStore>);
            Worker::new(config, Box::new(cluster), Box::new(host), store, for_loop).run()
        };
        let (done, outcome) = oneshot::channel();
        std::thread::Builder::new().name("loop".to_owned()).spawn(move || done.send(work()))?;
        Ok(Self { shared, address, runtime, outcome, shutdown_timeout: settings.shutdown_timeout.into() })
    }

    /// Waits until the loop ends: by itself, or within the shutdown timeout of being told to.
    pub fn wait(self) -> Result<()> {
        let Self { shared, runtime, outcome, shutdown_timeout, .. } = self;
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
        let result = runtime.block_on(async {
            tokio::select! {
                outcome = outcome => outcome.unwrap_or_else(|_| Err(anyhow!("the daemon's loop has panicked"))),
                () = overdue => Ok(()),
            }
        });
        shared.stopping.send_replace(true);
        runtime.shutdown_background();
        result
    }
}

fn configure(
    settings: &Settings,
    clients: &Clients,
    decoder: &Decoder,
    options: &Options,
    queries: Vec<Query>,
    is_embedded: bool,
) -> WorkerConfig {
    let hash = |text: &str| format!("{:016x}", xxhash_rust::xxh3::xxh3_64(text.as_bytes()));
    let mut check_ins = clients.topics().check_ins.clone();
    check_ins.sort();
    let setup = [
        ("budget", options.budget.to_string()),
        ("clock", format!("{:?}", settings.clock).to_lowercase()),
        ("fields", hash(&decoder.signature())),
        ("future_allowance", settings.future_allowance.to_string()),
        ("member_events", clients.topics().has_member_events.to_string()),
        ("topics.checkins", hash(&check_ins.join(","))),
    ];

    let host = std::env::var("HOSTNAME").or_else(|_| std::fs::read_to_string("/etc/hostname"));
    WorkerConfig {
        topics: clients.topics().clone(),
        history: options.history,
        history_is_set: settings.history.is_some(),
        clock: settings.clock,
        backfill: settings.backfill,
        max_transaction_wait: settings.max_transaction_wait.into(),
        accept_data_loss: settings.accept_data_loss,
        is_embedded,
        max_queries: settings.max_queries as usize,
        max_dead_letter_bytes: 16 << 20,
        pacing: Pacing::for_cores(std::thread::available_parallelism().map_or(1, usize::from)),
        changes_format: settings.changes_format,
        keep_ended_groups: settings.keep_ended_groups.into(),
        snapshot_interval: settings.snapshot_interval.into(),
        queries,
        instance: format!("{}-{}", host.as_deref().map_or("regulars", str::trim), std::process::id()),
        decoder: decoder.signature(),
        setup: setup.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
    }
}
