//! Kafka: reading, transactional publishing and group membership.
//!
//! The daemon's loop sees only the [`Broker`] trait. [`Cluster`] implements it with one thread for each job, so that
//! reading, evaluating and committing overlap, and a long evaluation never costs the group membership.

mod admin;
mod chunk;
mod client;
mod cluster;
mod crew;
mod embedded;
mod fetcher;
mod group;
mod inbox;
mod openssl;
mod port;
mod publisher;
mod readers;
mod sender;
mod sizes;
mod subscriber;
mod survey;
mod topics;

pub(crate) use admin::Admin;
pub(crate) use chunk::{Chunk, Letter, Record};
pub(crate) use client::{Clients, Connection, Property};
pub(crate) use cluster::Cluster;
pub(crate) use embedded::Embedded;
pub(crate) use openssl::leave_openssl_at_exit;
pub(crate) use port::{Broker, Event, Fault, Limits, Outgoing, Share, Transaction, wall_clock};
pub(crate) use sender::{Feeder, QueryWriter};
pub(crate) use subscriber::Subscriber;
pub(crate) use survey::{Ends, Survey};
#[cfg(test)]
pub(crate) use survey::{Extent, TopicState};
pub(crate) use topics::{Log, Output, Topics, partition_of};
