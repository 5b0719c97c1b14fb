//! Kafka: reading, transactional publishing and group membership.
//!
//! The daemon's loop sees only the [`Broker`] trait. [`Cluster`] implements it with one thread for each job, so that
//! reading, evaluating and committing overlap, and a long evaluation never costs the group membership.

mod admin;
mod admin_api;
mod audit;
mod broker;
mod change_log;
mod chunk;
mod client;
mod cluster;
mod connection;
mod decoding;
mod embedded;
mod error;
mod fetcher;
mod group;
mod inbox;
mod inspection;
mod metadata;
mod name_follower;
mod oauth;
mod openssl;
mod progress_tail;
mod property;
mod publisher;
mod readers;
mod role;
mod scan;
mod sender;
mod sizes;
mod subscriber;
mod tail;
mod token_source;
mod topics;

pub(crate) use admin::Admin;
pub(crate) use broker::{Assignment, Broker, Event, Limits, Outgoing, Transaction};
pub(crate) use change_log::{ChangeLog, ChangesTopic, Extent};
pub(crate) use chunk::{Chunk, DeadLetter};
pub(crate) use client::Clients;
pub(crate) use cluster::Cluster;
pub(crate) use connection::Connection;
pub(crate) use decoding::Decoding;
pub(crate) use embedded::Embedded;
pub(crate) use error::BrokerError;
pub(crate) use group::NO_GROUP_COORDINATOR;
pub(crate) use inspection::Inspection;
pub(crate) use metadata::{ClusterMetadata, Ends};
#[cfg(test)]
pub(crate) use metadata::{OffsetRange, TopicState};
pub(crate) use name_follower::NameFollower;
pub(crate) use openssl::leave_openssl_at_exit;
pub(crate) use property::Property;
pub(crate) use scan::{NetworkWriter, OpenTransaction, scan};
pub(crate) use sender::{Feeder, QueryWriter};
pub(crate) use subscriber::Subscriber;
pub(crate) use tail::read_tail;
pub(crate) use topics::{CompactedLog, OutputTopic, Topics, partition_of};

pub(crate) use crate::daemon::records::Record;
