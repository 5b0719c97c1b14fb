//! `companions` on the topics: reads the evidence from the check-ins, and keeps its pairs current in the network topic.

mod evidence;
mod network_topic;

pub(crate) use evidence::{Evidence, read_check_ins};
pub(crate) use network_topic::{Edits, Lapsing, NetworkTopic};
