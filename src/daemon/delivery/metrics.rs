//! What `deliver` tells Prometheus.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result};
use axum::Router;
use axum::routing::get;
use prometheus::{Gauge, IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::daemon::shared::registered;

const DEFAULT_PORT: u16 = 8081;

pub struct Metrics {
    registry: Registry,
    pub delivered: IntCounter,
    pub filtered: IntCounter,
    pub dead_letters: IntCounter,
    pub failed_tries: IntCounter,
    pub waiting: IntGauge,
    pub oldest_seconds: Gauge,
    pub partitions: IntGauge,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new_custom(Some("regulars_deliver".to_owned()), None)?;
        let events =
            IntCounterVec::new(Opts::new("events_total", "Member events that are finished with."), &["outcome"])?;
        let events = registered(&registry, events)?;
        let gauge = |name: &str, help: &str| registered(&registry, IntGauge::new(name, help)?);
        let oldest = Gauge::new("oldest_waiting_seconds", "How long ago the oldest waiting event was read.")?;
        Ok(Self {
            delivered: events.with_label_values(&["delivered"]),
            filtered: events.with_label_values(&["filtered"]),
            dead_letters: events.with_label_values(&["dead_letter"]),
            failed_tries: registered(
                &registry,
                IntCounter::new("failed_tries_total", "Requests that were not accepted.")?,
            )?,
            waiting: gauge("waiting_events", "Events that have been read, and not yet accepted.")?,
            oldest_seconds: registered(&registry, oldest)?,
            partitions: gauge("partitions", "Partitions of the members topic held.")?,
            registry,
        })
    }

    /// Serves `/metrics` and `/healthz` for as long as the runtime lasts, and returns the address.
    pub fn serve(&self, runtime: &Runtime, address: Option<SocketAddr>) -> Result<SocketAddr> {
        let bind = |address: SocketAddr| runtime.block_on(TcpListener::bind(address));
        let listener = match address {
            Some(address) => bind(address).with_context(|| {
                format!("cannot listen on {address} (choose another address with --metrics-listen)")
            })?,
            None => {
                bind((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into()).or_else(|_| bind((Ipv4Addr::LOCALHOST, 0).into()))?
            }
        };
        let (address, registry) = (listener.local_addr()?, self.registry.clone());
        let scrape = async move || TextEncoder::new().encode_to_string(&registry.gather()).unwrap_or_default();
        let routes = Router::new().route("/metrics", get(scrape)).route("/healthz", get(async || "alive\n"));
        runtime.spawn(axum::serve(listener, routes).into_future());
        Ok(address)
    }
}
