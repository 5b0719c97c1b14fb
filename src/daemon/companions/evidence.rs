//! The check-ins that the topics hold.

use std::collections::BTreeSet;

use crate::daemon::clock::wall_clock;
use crate::daemon::kafka::{Admin, BrokerError, Clients, OpenTransaction, scan};
use crate::daemon::records::{DecodeError, Decoded, Decoder};
use crate::data::infer::companions::ArrivalLog;
use crate::engine::model::Time;

/// How whole the check-ins that were read are.
#[derive(Debug, Default)]
pub(crate) struct Evidence {
    pub unreadable: usize,
    pub first_problem: Option<String>,
    /// If Kafka has deleted records, the time from which every partition has its check-ins.
    pub complete_from: Option<Time>,
    pub latest: Option<Time>,
}

/// Adds every check-in that the topics hold to `log`.
pub(crate) fn read_check_ins(
    clients: &Clients,
    decoder: &Decoder,
    log: &mut ArrivalLog,
) -> Result<Evidence, BrokerError> {
    let (admin, now) = (Admin::new(clients)?, wall_clock());
    let mut evidence = Evidence::default();
    for topic in &clients.topics().check_ins {
        let metadata = admin.metadata(&[topic])?;
        if metadata.count(topic) == 0 {
            return Err(BrokerError::Fatal(format!("there is no topic {topic}; check --topics-checkins")));
        }
        // Those that have lost records, until the first visit that they still have is read.
        let mut cut_short: BTreeSet<i32> =
            metadata.partitions(topic).filter(|(_, it)| it.low > 0).map(|(at, _)| at).collect();
        scan(clients, &metadata, topic, decoder.needs_headers(), OpenTransaction::EndThere, |record| {
            let decoded = decoder.decode(record, now, |decoded| match decoded {
                Decoded::Visit { check_in, sale, .. } => {
                    evidence.latest = evidence.latest.max(Some(check_in.time));
                    if cut_short.remove(&record.partition) {
                        evidence.complete_from = evidence.complete_from.max(Some(check_in.time));
                    }
                    match sale {
                        Some(sale) => log.correct(&sale, Some(&check_in)),
                        None => log.add(&check_in),
                    }
                }
                Decoded::Withdrawn(sale, _) => log.correct(&sale, None),
                Decoded::Skipped(_) => {}
            });
            match decoded {
                Ok(()) => {}
                // Going on without these records would remove the pairs that rest on them.
                Err(DecodeError::RegistryUnavailable(problem)) => return Err(BrokerError::Retriable(problem)),
                Err(DecodeError::Rejected(reject)) => {
                    evidence.unreadable += 1;
                    evidence.first_problem.get_or_insert(reject.detail);
                }
            }
            Ok(())
        })?;
        // A partition with nothing left may have lost check-ins of any time.
        if !cut_short.is_empty() {
            evidence.complete_from = evidence.complete_from.or(evidence.latest);
        }
    }
    log.finish_corrections();
    Ok(evidence)
}
