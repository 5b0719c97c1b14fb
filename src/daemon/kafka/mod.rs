//! Kafka: reading, transactional publishing and group membership.
//!
//! The daemon's loop sees only the [`Broker`] trait. [`Cluster`] implements it with one thread for each job, so that
//! reading, evaluating and committing overlap, and a long evaluation never costs the group membership.

mod access;
mod admin;
mod broker;
mod chunk;
mod client;
mod cluster;

mod error;
mod group;
mod inbox;
mod inspection;
mod metadata;
mod read;
mod topics;
mod write;

pub(crate) use access::{KafkaAccess, TopicAccess};
pub(crate) use admin::{Admin, TopicConfigs};
pub(crate) use broker::{Assignment, Broker, Claim, Event, Limits, Outgoing, Partitioning, Transaction};
pub(crate) use chunk::{Chunk, DeadLetter};
pub(crate) use client::Clients;
pub(crate) use client::connection::Connection;
pub(crate) use client::openssl::leave_openssl_at_exit;
pub(crate) use client::property::Property;
pub(crate) use cluster::Cluster;

pub(crate) use error::BrokerError;
pub(crate) use group::NO_GROUP_COORDINATOR;
pub(crate) use inspection::Inspection;
pub(crate) use metadata::{ClusterMetadata, Ends, OffsetRange, TopicState};
pub(crate) use read::change_log::{ChangeLog, Extent};
pub(crate) use read::decoding::Decoding;
pub(crate) use read::member_feed::{MemberFeed, Polled};
pub(crate) use read::name_follower::NameFollower;
pub(crate) use read::scan::{OpenTransaction, read_tail, scan};
pub(crate) use read::subscriber::Subscriber;
pub(crate) use topics::{CompactedLog, OutputTopic, Topics, partition_of};
pub(crate) use write::sender::{Feeder, PlainRecord, TopicWriter};

pub(crate) use crate::daemon::records::Record;
