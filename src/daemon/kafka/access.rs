//! All that HTTP handlers and `erase` ask of the topics, so that a log in memory can stand in for Kafka.

use futures_util::future::BoxFuture;

use super::admin::{Admin, TopicConfigs};
use super::client::Clients;
use super::error::BrokerError;
use super::read::change_log::{ChangeLog, ChangesTopic};
use super::read::scan::{OpenTransaction, scan};
use super::topics::Topics;
use super::write::sender::{PlainRecord, QueryWriter, TopicWriter};
use crate::daemon::records::Record;
use crate::engine::model::Query;

/// A deployment's topics, outside the loop and its transactions. Every call but `write_query` may block.
pub(crate) trait TopicAccess: Send + Sync {
    fn topics(&self) -> &Topics;

    /// Queues the query, or a tombstone without one. The future gives its offset once it is written.
    fn write_query(&self, id: &str, query: Option<&Query>) -> BoxFuture<'static, Result<i64, BrokerError>>;

    /// Writes records in order, and waits until they all are.
    fn send(&self, topic: &str, records: Vec<PlainRecord>) -> Result<(), BrokerError>;

    /// Where a topic of one partition ends.
    fn end(&self, topic: &str) -> Result<i64, BrokerError>;

    fn exists(&self, topic: &str) -> Result<bool, BrokerError>;

    /// Hands over each committed record.
    fn scan(&self, topic: &str, each: &mut dyn FnMut(&Record<&[u8]>)) -> Result<(), BrokerError>;

    /// The settings of those topics for which they can be read. `None` if the topics last only as long as this process.
    fn settings(&self, topics: &[&str]) -> Option<TopicConfigs>;

    /// A reader of the changes topic, which belongs to the calling thread.
    fn change_log(&self) -> Result<Box<dyn ChangeLog>, BrokerError>;

    /// Whether queries or updates have been written whose history is yet to be replayed.
    fn awaits_replay(&self) -> bool {
        false
    }
}

/// It connects when it is first used.
pub(crate) struct KafkaAccess {
    clients: Clients,
    queries: QueryWriter,
}

impl KafkaAccess {
    pub fn new(clients: &Clients) -> Self {
        Self { clients: clients.clone(), queries: QueryWriter::new(clients) }
    }
}

impl TopicAccess for KafkaAccess {
    fn topics(&self) -> &Topics {
        self.clients.topics()
    }

    fn write_query(&self, id: &str, query: Option<&Query>) -> BoxFuture<'static, Result<i64, BrokerError>> {
        Box::pin(self.queries.write(id, query))
    }

    fn send(&self, topic: &str, records: Vec<PlainRecord>) -> Result<(), BrokerError> {
        if records.is_empty() { Ok(()) } else { TopicWriter::new(&self.clients)?.send(topic, records) }
    }

    fn end(&self, topic: &str) -> Result<i64, BrokerError> {
        self.queries.end(topic)
    }

    fn exists(&self, topic: &str) -> Result<bool, BrokerError> {
        Ok(Admin::new(&self.clients)?.missing(&[topic])?.is_empty())
    }

    fn scan(&self, topic: &str, each: &mut dyn FnMut(&Record<&[u8]>)) -> Result<(), BrokerError> {
        let metadata = Admin::new(&self.clients)?.metadata(&[topic])?;
        scan(&self.clients, &metadata, topic, false, OpenTransaction::Wait, |record| {
            each(record);
            Ok(())
        })
    }

    fn settings(&self, topics: &[&str]) -> Option<TopicConfigs> {
        Some(Admin::new(&self.clients).map(|admin| admin.settings(topics)).unwrap_or_default())
    }

    fn change_log(&self) -> Result<Box<dyn ChangeLog>, BrokerError> {
        Ok(Box::new(ChangesTopic::new(&self.clients)?))
    }
}
