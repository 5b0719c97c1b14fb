//! What every subject is given. It is all made beforehand, so that making it takes no time from a daemon.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Offset, TopicPartitionList};
use regulars::internal::{City, end_of_history};
use regulars::{CheckIn, Time};

use super::causes::Visits;
use super::edits::{Edit, edits};
use crate::harness::{Deployment, PATIENCE, output_of};

const WARM_UP_TRANSACTIONS: usize = 5_000;

/// How much of each input is needed.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub users: usize,
    pub check_ins: usize,
    /// The first check-ins, to which changes can be traced.
    pub timed: usize,
    pub edits: usize,
}

pub struct Inputs<'a> {
    pub city: &'a City,
    /// It has the folder `data`, and the history in its topic of check-ins.
    pub shared: Deployment,
    /// The check-ins that follow the history.
    pub records: Records,
    pub visits: Visits<'a>,
    pub edits: Vec<Edit>,
}

impl<'a> Inputs<'a> {
    pub fn new(city: &'a City, binary: &Path, sizes: Sizes) -> Self {
        std::thread::scope(|scope| {
            let records = scope.spawn(|| Records::of(city.check_ins(end_of_history()).take(sizes.check_ins)));
            scope.spawn(warm_up_transactions);
            let shared = Deployment::default();
            shared.create("checkins", 1, &[("retention.ms", "-1")]);
            output_of(&mut command(binary, &shared, &format!("generate --out data --users {}", sizes.users)));
            output_of(&mut command(binary, &shared, "feed data/checkins.csv"));
            let edits = edits(&shared.path("data/friendships.csv"), sizes.edits);
            let visits = Visits::new(city, sizes.timed);
            Self { city, shared, records: records.join().unwrap(), visits, edits }
        })
    }
}

/// A broker compiles its code for transactions only after thousands of them. Until then each takes some milliseconds
/// longer, which the first subject would be blamed for.
fn warm_up_transactions() {
    let deployment = Deployment::default();
    deployment.create("warm-up", 1, &[]);
    let topic = deployment.topic("warm-up");
    let member: BaseConsumer = deployment.client().set("group.id", &topic).create().unwrap();
    let mut config = deployment.client();
    config.set("transactional.id", &topic).set("linger.ms", "0").set("retry.backoff.ms", "2");
    let producer: BaseProducer = config.set("socket.nagle.disable", "true").create().unwrap();
    producer.init_transactions(PATIENCE).unwrap();
    let (group, mut offsets) = (member.group_metadata().unwrap(), TopicPartitionList::new());
    offsets.add_partition_offset(&topic, 0, Offset::Offset(0)).unwrap();
    for _ in 0..WARM_UP_TRANSACTIONS {
        producer.begin_transaction().unwrap();
        producer.send_offsets_to_transaction(&offsets, &group, PATIENCE).unwrap();
        producer.send(BaseRecord::to(&topic).key("key").payload("value")).unwrap();
        while producer.in_flight_count() > 0 {
            producer.poll(Duration::from_millis(1));
        }
        producer.commit_transaction(PATIENCE).unwrap();
    }
}

/// [`Deployment::command`], for another binary.
pub fn command(binary: &Path, deployment: &Deployment, words: &str) -> Command {
    let (usual, mut command) = (deployment.command(words), Command::new(binary));
    command.args(usual.get_args()).current_dir(deployment.path(""));
    for (name, value) in usual.get_envs() {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    command
}

/// Check-ins as JSON, end to end.
pub struct Records {
    text: String,
    /// Where each starts, and where the last ends.
    starts: Vec<usize>,
}

impl Records {
    fn of<'a>(check_ins: impl Iterator<Item = CheckIn<'a>>) -> Self {
        let (mut text, mut starts) = (String::new(), vec![0]);
        let mut written = (Time::EPOCH, String::new());
        for CheckIn { user, place, time, .. } in check_ins {
            if written.0 != time {
                written = (time, time.to_string());
            }
            // Generated ids need no escaping.
            for piece in [r#"{"user":""#, &user, r#"","place":""#, &place, r#"","time":""#, &written.1, r#""}"#] {
                text.push_str(piece);
            }
            starts.push(text.len());
        }
        Self { text, starts }
    }

    pub fn get(&self, offset: usize) -> &[u8] {
        &self.text.as_bytes()[self.starts[offset]..self.starts[offset + 1]]
    }
}
