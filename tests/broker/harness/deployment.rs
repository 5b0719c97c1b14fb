use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::Headers;
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::Value;

use super::{Broker, Groups, Instance, PATIENCE, eventually, fold, groups, output_of, regulars};

/// A record as a subscriber sees it.
#[derive(Debug, Clone)]
pub struct Record {
    /// Its partition.
    pub partition: i32,
    /// Its key, or nothing.
    pub key: String,
    /// Its value.
    pub value: Option<Vec<u8>>,
    /// Its headers.
    pub headers: BTreeMap<String, String>,
}

impl Record {
    /// Its value, parsed.
    pub fn json(&self) -> Value {
        serde_json::from_slice(self.value.as_deref().unwrap()).unwrap()
    }
}

/// One test's topics, and a scratch folder in which its commands run.
pub struct Deployment {
    /// The address of its broker.
    pub brokers: String,
    /// Begins the name of each of its topics.
    pub name: String,
    dir: tempfile::TempDir,
    runtime: tokio::runtime::Runtime,
}

impl Default for Deployment {
    /// A deployment on the shared broker.
    fn default() -> Self {
        Self::on(&Broker::shared())
    }
}

impl Deployment {
    /// A deployment with a new name, no topics and no files.
    pub fn on(brokers: &str) -> Self {
        let dir = tempfile::Builder::new().prefix("t").rand_bytes(10).tempdir().unwrap();
        let name = dir.path().file_name().unwrap().to_string_lossy().into_owned();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        Self { brokers: brokers.to_owned(), name, dir, runtime }
    }

    /// Gives it the folder `data`, in which ana, ben, cy and dee are all friends and `grill` serves burgers, and a
    /// file `queries.jsonl` in which the query `burgers` looks for ana's circle there over 7 days.
    pub fn with_grill(self) -> Self {
        self.write("data/friendships.csv", "source,target\nana,ben\nana,cy\nben,cy\nana,dee\nben,dee\ncy,dee\n");
        self.write("data/places.csv", "id,lat,lon,keywords\ngrill,40.7,-74.0,burger\ncafe,40.7,-74.0,coffee\n");
        self.write("queries.jsonl", r#"{"id":"burgers","user":"ana","keywords":["burger"],"window":"7d"}"#);
        self
    }

    /// A file in its folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Writes a file in its folder.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    /// The name of the topic with this role, such as `checkins` or `dead-letters`.
    pub fn topic(&self, role: &str) -> String {
        format!("{}.{role}", self.name)
    }

    /// The binary with these words as arguments, pointed at this deployment.
    pub fn command(&self, words: &str) -> Command {
        let mut command = regulars();
        command.current_dir(self.dir.path()).args(words.split_whitespace());
        command.env("REGULARS_BROKERS", &self.brokers).env("REGULARS_DEPLOYMENT", &self.name);
        command.env("REGULARS_TOPICS_CHECKINS", self.topic("checkins"));
        command
    }

    /// Starts a daemon with these flags, on the folder `data` unless they name another. It does not wait.
    pub fn spawn(&self, flags: &str) -> Instance {
        Instance::spawn(self.command(&format!("run {flags}")).env("REGULARS_DATA", "data"))
    }

    /// Starts a daemon, and waits until it is ready.
    pub fn start(&self, flags: &str) -> Instance {
        let mut instance = self.spawn(flags);
        instance.until("it is ready", |status| status["ready"] == true);
        instance
    }

    /// The settings of a client of its broker.
    pub fn client(&self) -> ClientConfig {
        ClientConfig::new().set("bootstrap.servers", &self.brokers).set("allow.auto.create.topics", "false").clone()
    }

    /// Makes a call of Kafka's admin interface.
    pub fn admin<T>(&self, call: impl AsyncFnOnce(&AdminClient<DefaultClientContext>, &AdminOptions) -> T) -> T {
        let options = AdminOptions::new().operation_timeout(Some(PATIENCE / 4));
        self.runtime.block_on(call(&self.client().create().unwrap(), &options))
    }

    /// Creates the topic with this role.
    pub fn create(&self, role: &str, partitions: i32, settings: &[(&str, &str)]) {
        let name = self.topic(role);
        let topic =
            NewTopic { config: settings.to_vec(), ..NewTopic::new(&name, partitions, TopicReplication::Fixed(1)) };
        self.admin(async |admin, options| admin.create_topics([&topic], options).await).unwrap().remove(0).unwrap();
    }

    /// Sends keys and values to the topic with this role, and waits until the broker has them.
    pub fn send<K: AsRef<str>, V: AsRef<[u8]>>(&self, role: &str, records: impl IntoIterator<Item = (K, Option<V>)>) {
        let mut config = self.client();
        config.set("max.in.flight", "1").set("queue.buffering.max.messages", "0").set("message.max.bytes", "8000000");
        let (producer, topic): (FutureProducer, _) = (config.create().unwrap(), self.topic(role));
        let send = |(key, value): (K, Option<V>)| {
            let record = FutureRecord::to(&topic).key(key.as_ref());
            producer.send_result(FutureRecord { payload: value.as_ref().map(V::as_ref), ..record }).unwrap()
        };
        for delivery in records.into_iter().map(send).collect::<Vec<_>>() {
            self.runtime.block_on(delivery).unwrap().unwrap();
        }
    }

    /// Sends a check-in at the grill for each user, on this day of January 2026. Returns its time.
    pub fn visit(&self, users: &[&str], day: u32) -> String {
        let time = format!("2026-01-{day:02}T12:00:00Z");
        let check_in = |user| (user, Some(format!(r#"{{"user":"{user}","place":"grill","time":"{time}"}}"#)));
        self.send("checkins", users.iter().map(check_in));
        time
    }

    /// Every committed record of the topic with this role, up to where it ends now.
    pub fn read(&self, role: &str) -> Vec<Record> {
        let (topic, mut config) = (self.topic(role), self.client());
        // This end counts open transactions, so that a commit whose markers are still on their way is not missed.
        let inspector: BaseConsumer = config.clone().set("isolation.level", "read_uncommitted").create().unwrap();
        config.set("group.id", "reader").set("enable.auto.commit", "false").set("isolation.level", "read_committed");
        let reader: BaseConsumer = config.set("fetch.wait.max.ms", "20").create().unwrap();
        let count = inspector.fetch_metadata(Some(&topic), PATIENCE).unwrap().topics()[0].partitions().len() as i32;
        let mut all = TopicPartitionList::new();
        (0..count).for_each(|partition| all.add_partition_offset(&topic, partition, Offset::Beginning).unwrap());
        let range = |at| eventually("the topic's end", || inspector.fetch_watermarks(&topic, at, PATIENCE).ok());
        let ranges: Vec<_> = (0..count).map(range).collect();
        reader.assign(&all).unwrap();
        let mut records = Vec::new();
        eventually(&format!("the end of {topic}"), || {
            let started = std::time::Instant::now();
            while let Some(polled) = reader.poll(Duration::from_millis(5)).filter(|_| started.elapsed() < PATIENCE) {
                match polled {
                    Ok(message) => records.push(record(&message)),
                    Err(KafkaError::MessageConsumptionFatal(code)) => panic!("cannot read {topic}: {code}"),
                    Err(_) => {}
                }
            }
            let reached =
                |(position, (low, high)): (Offset, &(i64, i64))| low == high || position.to_raw() >= Some(*high);
            let positions = reader.position().unwrap();
            positions
                .elements()
                .iter()
                .map(|item| (item.offset(), &ranges[item.partition() as usize]))
                .all(reached)
                .then_some(())
        });
        records
    }

    /// The committed changes.
    pub fn changes(&self) -> Vec<Value> {
        self.read("changes").iter().map(Record::json).collect()
    }

    /// What the changes fold to, having checked that they have no gap or repeat and agree with the communities topic.
    pub fn published(&self) -> Groups {
        let folded = fold(&self.changes());
        let latest: BTreeMap<_, _> = self.read("communities").into_iter().map(|it| (it.key.clone(), it)).collect();
        let answers = latest.values().filter(|record| record.value.is_some()).map(Record::json);
        assert_eq!(folded, groups(answers), "the two topics disagree");
        folded
    }

    /// The committed member events, having checked that they alternate and fold to what is published.
    pub fn member_events(&self) -> Vec<Value> {
        let mut records = self.read("members");
        records.retain(|record| record.value.is_some());
        let events: Vec<Value> = records.iter().map(Record::json).collect();
        let mut partitions = BTreeMap::new();
        for (record, event) in records.iter().zip(&events) {
            assert_eq!(*partitions.entry(event["user"].as_str()).or_insert(record.partition), record.partition);
        }
        let published = self.published().into_iter().map(|(id, [users, _])| (id, users));
        assert_eq!(super::stream::fold_members(&events), published.collect());
        events
    }

    /// The answers that `regulars query` gives with these flags.
    pub fn answers(&self, flags: &str) -> Groups {
        let lines = output_of(&mut self.command(&format!("query {flags}")));
        groups(lines.lines().map(|line| serde_json::from_str(line).unwrap()))
    }
}

fn record(message: &impl Message) -> Record {
    let text = |bytes: Option<&[u8]>| String::from_utf8_lossy(bytes.unwrap_or_default()).into_owned();
    let headers = message.headers().into_iter().flat_map(Headers::iter);
    Record {
        partition: message.partition(),
        key: text(message.key()),
        value: message.payload().map(<[u8]>::to_vec),
        headers: headers.map(|header| (header.key.to_owned(), text(header.value))).collect(),
    }
}
