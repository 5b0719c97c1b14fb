//! Membership of the consumer group that shares out the partitions of the communities topic.
//!
//! The member reads nothing. It is polled on a thread of its own, so no evaluation can outlast `max.poll.interval.ms`.
//! The protocol is the eager one: every generation takes all assignments away and gives new ones, so the generation
//! that a transaction carries is always the one under which its owner read back what was published.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::TopicPartitionList;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, ConsumerGroupMetadata};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::types::RDKafkaRespErr;

use super::broker::{Assignment, Event};
use super::client::role::ClientRole;
use super::client::{Clients, KafkaClient, REQUEST_TIMEOUT, is_coordinator_missing, is_unanswered, reports_to_clients};
use super::error::BrokerError;
use super::inbox::EventSender;

pub(crate) const NO_GROUP_COORDINATOR: &str = "the broker answers, but the group coordinator does not; look at the \
    topic __consumer_offsets, and with fewer than three brokers lower offsets.topic.replication.factor";

pub struct Member {
    consumer: KafkaClient<BaseConsumer<Rebalances>>,
}

struct Rebalances {
    clients: Clients,
    state: Mutex<Membership>,
}

#[derive(Default)]
struct Membership {
    assignments: u64,
    /// The generation of the latest assignment, unless that has been taken away.
    generation: Option<Arc<ConsumerGroupMetadata>>,
    unsent: Vec<Option<Assignment>>,
}

reports_to_clients!(Rebalances);

impl ConsumerContext for Rebalances {
    fn rebalance(&self, consumer: &BaseConsumer<Self>, what: RDKafkaRespErr, list: &mut TopicPartitionList) {
        let mut state = self.state.lock();
        let given = what == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
        if given {
            state.assignments += 1;
        }
        state.generation = consumer.group_metadata().filter(|_| given).map(Arc::new);
        let mut partitions: Vec<_> = list.elements().iter().map(|item| item.partition()).collect();
        partitions.sort_unstable();
        let assignment = Assignment { number: state.assignments, partitions };
        state.unsent.push(given.then_some(assignment));
        if let Err(error) = if given { consumer.assign(&TopicPartitionList::new()) } else { consumer.unassign() } {
            tracing::debug!("cannot answer a rebalance: {error}");
        }
    }
}

impl Member {
    pub fn new(clients: &Clients) -> Result<Self, BrokerError> {
        let context = Rebalances { clients: clients.clone(), state: Mutex::default() };
        Ok(Self { consumer: clients.create(context, ClientRole::Member { group: clients.group() })? })
    }

    fn clients(&self) -> &Clients {
        &self.consumer.context().clients
    }

    /// Stays in the group until the events closes, and then leaves it, so that the others need not wait.
    pub fn stay_in_group(&self, events: &EventSender) -> Result<(), BrokerError> {
        let failed = |error: &KafkaError| self.clients().explain("join the consumer group", error);
        self.consumer.subscribe(&[&self.clients().topics().communities]).map_err(|error| failed(&error))?;
        while events.is_open() {
            match self.consumer.poll(Duration::from_millis(50)) {
                Some(Err(KafkaError::MessageConsumption(Code::InvalidSessionTimeout))) => {
                    let fix = "set the Kafka property session.timeout.ms to a value that it allows";
                    return Err(BrokerError::Fatal(format!("the broker refuses the group's session timeout; {fix}")));
                }
                Some(Err(
                    error @ (KafkaError::MessageConsumptionFatal(_)
                    | KafkaError::MessageConsumption(
                        Code::InconsistentGroupProtocol | Code::GroupAuthorizationFailed,
                    )),
                )) => return Err(BrokerError::Fatal(failed(&error).to_string())),
                _ => {}
            }
            let unsent = std::mem::take(&mut self.consumer.context().state.lock().unsent);
            for assignment in unsent {
                events.send(Event::Assigned(assignment));
            }
        }
        Ok(())
    }

    /// The generation in which `assignment` was given, if it is still held.
    pub fn generation(&self, assignment: &Assignment) -> Result<Arc<ConsumerGroupMetadata>, BrokerError> {
        let state = self.consumer.context().state.lock();
        let held = state.generation.clone().filter(|_| state.assignments == assignment.number);
        held.ok_or_else(|| BrokerError::Retriable("the group is sharing out the queries again".to_owned()))
    }

    /// Asks the group's coordinator for something, without joining.
    pub fn probe_coordinator(&self) -> Result<(), BrokerError> {
        let mut list = TopicPartitionList::new();
        // No offset is ever committed for this topic, so the answer never waits for an open transaction.
        list.add_partition(&self.clients().topics().progress, 0);
        let Err(error) = self.consumer.committed_offsets(list, 2 * REQUEST_TIMEOUT) else { return Ok(()) };
        match error.rdkafka_error_code() {
            Some(Code::UnknownTopicOrPartition) => Ok(()),
            Some(code) if is_coordinator_missing(code) => Err(BrokerError::Retriable(NO_GROUP_COORDINATOR.to_owned())),
            _ => Err(self.clients().explain(format_args!("use the group {}", self.clients().group()), &error)),
        }
    }

    /// Waits until no open transaction has committed an offset for these partitions.
    pub fn await_stable_offsets(&self, assignment: &Assignment) -> Result<(), BrokerError> {
        let mut list = TopicPartitionList::new();
        for &partition in &assignment.partitions {
            list.add_partition(&self.clients().topics().communities, partition);
        }
        let offsets = self.consumer.committed_offsets(list, REQUEST_TIMEOUT);
        let checked = offsets.and_then(|offsets| offsets.elements().iter().try_for_each(|item| item.error()));
        let Err(error) = checked else { return Ok(()) };
        // Offsets that an open transaction holds time out, just as a broker that is down does.
        let may_be_held = |code| code == Code::UnstableOffsetCommit || is_unanswered(code);
        if error.rdkafka_error_code().is_some_and(may_be_held) && self.probe_coordinator().is_ok() {
            let group = self.clients().group();
            return Err(BrokerError::Retriable(format!(
                "a transaction of an earlier owner still holds the offsets of the group {group}; if the broker has \
                 lost its end in a crash, the next try ends it"
            )));
        }
        Err(self.clients().explain("wait for the last owner's transaction to end", &error))
    }
}
