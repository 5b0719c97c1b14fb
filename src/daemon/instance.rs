//! Puts one instance together: its loop on a thread of its own, and its routes.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use axum::Router;
use futures_util::FutureExt;
use tokio::sync::oneshot;

use super::background::BackgroundThreads;
use super::history::History;
use super::host::SystemHost;
use super::kafka::{Broker, Clients, Cluster, Decoding, KafkaAccess, TopicAccess, Topics};
use super::memory_log::{MemoryBroker, MemoryLog};
use super::records::Decoder;
use super::settings::Settings;
use super::shared::{Exploring, Phase, SharedState, Status};
use super::snapshot::store::{SnapshotStore, StateFolder};
use super::worker::{Worker, WorkerConfig};
use super::{http, inspector};
use crate::data::ReadOptions;
use crate::engine::model::{Cause, Query};
use crate::engine::monitor::{Monitor, Options, Pacing};
use crate::engine::network::{Network, NetworkBuilder};

/// All that an instance starts from, but for its network.
#[derive(Clone)]
pub(crate) struct Launch {
    pub settings: Settings,
    /// Its history is ignored.
    pub engine: Options,
    /// How times that leave something open are read.
    pub times: ReadOptions,
    pub queries: Vec<Query>,
    /// It stands in for Kafka.
    pub log: Option<MemoryLog>,
    pub exploring: Option<Exploring>,
}

enum Backend {
    Kafka(Clients, Arc<Decoder>),
    Memory(MemoryLog),
}

/// An instance whose settings are sound, and which has not started.
pub(crate) struct Prepared {
    pub shared: Arc<SharedState>,
    routes: Router,
    backend: Backend,
    config: WorkerConfig,
    options: Options,
    store: Option<StateFolder>,
}

impl Launch {
    pub fn prepare(self) -> Result<Prepared> {
        let Self { settings, engine, times, queries, log, exploring } = self;
        let decoder = Arc::new(settings.decoder(times)?);
        let (access, backend): (Arc<dyn TopicAccess>, _) = match log {
            Some(log) => (Arc::new(log.clone()), Backend::Memory(log)),
            None => {
                let clients = Clients::new(&settings.connection)?;
                clients.check_daemon_roles()?;
                (Arc::new(KafkaAccess::new(&clients)), Backend::Kafka(clients, decoder.clone()))
            }
        };
        let options = Options { history: settings.history_for(&queries), ..engine };
        let empty = Monitor::new(NetworkBuilder::new().build(), options.clone());
        settings.admit_count(&queries)?;
        let unseeded: Vec<&str> = queries.iter().filter(|it| it.is_every_group()).map(|it| it.id.as_str()).collect();
        for query in &queries {
            let is_free = query.check_id_is_free(|id| unseeded.contains(&id), queries.iter().map(|other| &other.id));
            empty.admit(query).and(is_free).with_context(|| format!("query {:?}", query.id))?;
        }

        let mut config = configure(&settings, access.topics(), &decoder, &options, queries);
        // The past is all that is explored, so it counts as the stream, as it does in `replay`.
        if exploring.is_some() {
            config.backfill_cause = Cause::Stream;
        }
        let (version, instance) = (env!("CARGO_PKG_VERSION"), config.instance.clone());
        let status = Status { version, instance, exploring, ..Status::default() };
        let shared = Arc::new(SharedState::new(empty, status, Some(access.clone()))?);
        for query in &config.queries {
            shared.starting_queries.insert(query.id.clone(), query.clone());
        }
        let store = settings.state.as_deref().map(|path| StateFolder::open(path, &shared)).transpose()?;
        let history = History::start(&access, decoder.future_allowance())?;
        let routes = http::routes_of(shared.clone(), history, settings.http, settings.max_queries as usize);
        Ok(Prepared { shared, routes, backend, config, options, store })
    }
}

impl Prepared {
    /// The loop's thread calls `load` for the network.
    pub fn start(self, load: impl FnOnce() -> Result<Network> + Send + 'static) -> Result<Instance> {
        let (shared, routes) = (self.shared.clone(), self.routes.clone());
        let (done, outcome) = oneshot::channel();
        let work = move || done.send(load().and_then(|network| self.run(network)));
        std::thread::Builder::new().name("loop".to_owned()).spawn(work)?;
        Ok(Instance { shared, routes, outcome })
    }

    fn run(self, network: Network) -> Result<()> {
        let Self { shared, backend, mut config, options, store, .. } = self;
        for query in &config.queries {
            for warning in network.warnings(query) {
                tracing::warn!(query = query.id, "{warning}");
            }
        }
        if let Backend::Kafka(clients, _) = &backend {
            let summary = network.summary();
            let (users, places, brokers) = (summary.users, summary.places, clients.brokers());
            tracing::info!("loaded {users} users and {places} places; connecting to Kafka at {brokers}");
        }
        config.setup.insert("data".to_owned(), format!("{:016x}", network.fingerprint()));
        *shared.monitor.write() = Monitor::new(network, options);
        shared.status.write().phase = Phase::Connecting;

        config.topics.check_ins.iter().for_each(|topic| inspector::export(topic, &[], &shared));
        let (pool, broker): (_, Box<dyn Broker>) = match backend {
            Backend::Kafka(clients, decoder) => {
                let samples = inspector::start(&clients.topics().check_ins, &decoder, &shared)?;
                let cluster = Cluster::new(&clients, Decoding { decoder, samples })?;
                (BackgroundThreads::new(config.pacing, cluster.waker()), Box::new(cluster))
            }
            Backend::Memory(log) => {
                let broker = MemoryBroker::new(log);
                (BackgroundThreads::new(config.pacing, broker.waker()), Box::new(broker))
            }
        };
        let store = store.map(|folder| Box::new(folder) as Box<dyn SnapshotStore>);
        Worker::new(config, broker, Box::new(SystemHost::new(pool)), store, shared).run()
    }
}

/// A running instance. Dropping it tells its loop to stop.
pub(crate) struct Instance {
    pub shared: Arc<SharedState>,
    pub(super) routes: Router,
    outcome: oneshot::Receiver<Result<()>>,
}

impl Instance {
    pub(super) async fn ended(&mut self) -> Result<()> {
        (&mut self.outcome).await.unwrap_or_else(|_| Err(anyhow!("the daemon's loop has panicked")))
    }

    /// Fails if the loop has. It must not be asked again after that.
    pub fn check(&mut self) -> Result<()> {
        self.ended().now_or_never().unwrap_or(Ok(()))
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.shared.stopping.send_replace(true);
    }
}

fn configure(
    settings: &Settings,
    topics: &Topics,
    decoder: &Decoder,
    options: &Options,
    queries: Vec<Query>,
) -> WorkerConfig {
    let hash = |text: &str| format!("{:016x}", xxhash_rust::xxh3::xxh3_64(text.as_bytes()));
    let mut check_ins = topics.check_ins.clone();
    check_ins.sort();
    let setup = [
        ("budget", options.budget.to_string()),
        ("clock", format!("{:?}", settings.clock).to_lowercase()),
        ("fields", hash(&decoder.signature())),
        ("future_allowance", decoder.future_allowance().to_string()),
        ("member_events", topics.has_member_events.to_string()),
        ("topics.checkins", hash(&check_ins.join(","))),
    ];

    let host = std::env::var("HOSTNAME").or_else(|_| std::fs::read_to_string("/etc/hostname"));
    WorkerConfig {
        topics: topics.clone(),
        history: options.history,
        history_is_set: settings.history.is_some(),
        clock: settings.clock,
        backfill: settings.backfill,
        max_transaction_wait: settings.max_transaction_wait.into(),
        accept_data_loss: settings.accept_data_loss,
        backfill_cause: Cause::Backfill,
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
