//! What the tests of failures do to a deployment, beyond sending it good records.

use std::sync::OnceLock;
use std::time::Duration;

use rdkafka::admin::{AlterConfig, NewPartitions, ResourceSpecifier};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Offset, TopicPartitionList};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::{Broker, Deployment, Instance, PATIENCE, eventually};

pub const QUERIES: &str = "--queries queries.jsonl";
/// The smallest circle that the grill's query finds.
pub const TRIO: [&str; 3] = ["ana", "ben", "cy"];

/// Noon on a day of January 2026.
pub fn noon(day: u32) -> String {
    format!("2026-01-{day:02}T12:00:00Z")
}

/// A visit to the grill at noon on that day.
pub fn check_in(user: &str, day: u32) -> String {
    json!({"user": user, "place": "grill", "time": noon(day)}).to_string()
}

/// Waits until the instances are ready, and each holds some of the eight partitions and together all of them.
#[track_caller]
pub fn sharing(instances: &mut [&mut Instance]) -> Vec<Value> {
    eventually("the partitions to be shared out", || {
        let ready = |instance: &mut &mut Instance| instance.until("it is ready", |status| status["ready"] == true);
        let statuses: Vec<_> = instances.iter_mut().map(ready).collect();
        let held = || statuses.iter().map(|status| status["partitions"].as_array().unwrap().len());
        (held().sum::<usize>() == 8 && held().all(|count| count > 0)).then_some(statuses)
    })
}

/// Checks that a daemon ends with status 1, and that its last words hold each of these.
#[track_caller]
pub fn refuses(instance: Instance, words: &[&str]) -> String {
    let (status, log) = instance.exit();
    let last = log.lines().last().unwrap_or_default();
    assert!(status == Some(1) && words.iter().all(|words| last.contains(words)), "status {status:?}:\n{log}");
    log
}

/// A broker like a managed service's. It limits topics' settings, compacts eagerly, and at `port + 2` takes OAuth
/// tokens, which need no signature but must not have expired.
pub fn managed_broker() -> &'static Broker {
    static BROKER: OnceLock<Broker> = OnceLock::new();
    BROKER.get_or_init(|| {
        Broker::own(|dir, port| {
            std::fs::write(dir.join("ManagedPolicy.java"), include_str!("ManagedPolicy.java")).unwrap();
            let clients = format!("PLAINTEXT://127.0.0.1:{port},SASL_PLAINTEXT://127.0.0.1:{}", port + 2);
            let module = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule";
            format!(
                "listeners={clients},CONTROLLER://127.0.0.1:{}
                advertised.listeners={clients}
                listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT
                sasl.enabled.mechanisms=OAUTHBEARER
                listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config={module} required unsecuredLoginStringClaim_sub=\"broker\";
                connections.max.reauth.ms=3600000
                create.topic.policy.class.name=ManagedPolicy
                alter.config.policy.class.name=ManagedPolicy
                log.cleaner.backoff.ms=200\n",
                port + 1
            )
        })
    })
}

/// A producer with settings of its own, which can choose partitions and timestamps.
pub struct Writer<'a> {
    pub producer: BaseProducer,
    deployment: &'a Deployment,
}

impl Writer<'_> {
    /// Sends values to a partition of the check-ins, and waits until the broker has them.
    pub fn check_ins<V: AsRef<[u8]>>(&self, partition: i32, values: impl IntoIterator<Item = V>) {
        let topic = self.deployment.topic("checkins");
        for value in values {
            self.queue(BaseRecord::to(&topic).partition(partition).payload(value.as_ref()));
        }
        self.producer.flush(PATIENCE).unwrap();
    }

    pub fn queue(&self, record: BaseRecord<'_, str, [u8]>) {
        self.producer.send(record).map_err(|(error, _)| error).unwrap();
    }
}

impl Deployment {
    /// Gives it the grill, and `count` copies of its query, `q0` and on, which cover every partition if there are 40.
    pub fn with_copies(self, count: usize) -> Self {
        let query = |at| format!(r#"{{"id":"q{at}","user":"ana","keywords":["burger"],"window":"7d"}}"#) + "\n";
        let deployment = self.with_grill();
        deployment.write("queries.jsonl", (0..count).map(query).collect::<String>());
        deployment
    }

    /// With a `transactional.id`, it has fenced that id's last holder and begun a transaction.
    pub fn writer(&self, settings: &[(&str, &str)]) -> Writer<'_> {
        let mut config = self.client();
        config.set("enable.idempotence", "true").set("queue.buffering.max.messages", "0");
        config.extend(settings.iter().map(|(name, value)| (name.to_string(), value.to_string())));
        let producer: BaseProducer = config.create().unwrap();
        if config.get("transactional.id").is_some() {
            producer.init_transactions(PATIENCE).and_then(|()| producer.begin_transaction()).unwrap();
        }
        Writer { producer, deployment: self }
    }

    /// Stops a daemon's process, and waits until it has missed something: the fetch that it had under way has come back
    /// empty, and it has been away for long enough to know that it was paused.
    pub fn pause(&self, daemon: &Instance) {
        daemon.signal(Signal::STOP);
        // The broker holds a fetch at a topic's end for as long as it is asked to, and the daemon asks for far less. The
        // daemon takes over a second between two steps for a pause.
        let mut config = self.client();
        config.set("group.id", "probe").set("enable.partition.eof", "true").set("fetch.wait.max.ms", "1100");
        let probe: BaseConsumer = config.set("enable.auto.commit", "false").create().unwrap();
        let mut end = TopicPartitionList::new();
        end.add_partition_offset(&self.topic("checkins"), 0, Offset::End).unwrap();
        probe.assign(&end).unwrap();
        eventually("a later fetch to come back empty", || {
            matches!(probe.poll(Duration::ZERO), Some(Err(KafkaError::PartitionEOF(_)))).then_some(())
        });
    }

    /// Each committed change of a query, as its type and its number of users: `formed 3`.
    pub fn story(&self, query: &str) -> Vec<String> {
        let changes = self.changes();
        crate::harness::fold(&changes);
        let words = |change: &Value| format!("{} {}", change["type"].as_str().unwrap(), change["user_count"]);
        changes.iter().filter(|change| change["query"] == query).map(words).collect()
    }

    /// Checks that every query has had just these changes, and that there are `count` queries.
    #[track_caller]
    pub fn assert_stories(&self, count: usize, story: &[&str]) {
        assert_eq!(self.story("q0"), story);
        let changes = self.changes();
        assert_eq!(changes.len(), count * story.len());
        assert!(changes.iter().all(|change| change["seq"].as_u64() <= Some(story.len() as u64)));
    }

    /// The `reason` of each committed dead letter.
    pub fn reasons(&self) -> Vec<String> {
        self.read("dead-letters").iter().map(|letter| letter.headers["reason"].clone()).collect()
    }

    /// Drops every check-in in the first partition, as retention would.
    pub fn expire_check_ins(&self) {
        self.expire("checkins", 0);
    }

    /// The same for any partition of a topic whose `cleanup.policy` is `delete`.
    pub fn expire(&self, role: &str, partition: i32) {
        let mut all = TopicPartitionList::new();
        all.add_partition_offset(&self.topic(role), partition, Offset::End).unwrap();
        let done = self.admin(async |admin, options| admin.delete_records(&all, options).await).unwrap();
        done.elements()[0].error().unwrap();
    }

    /// Deletes the topic with this role.
    pub fn delete(&self, role: &str) {
        let topic = self.topic(role);
        self.admin(async |admin, options| admin.delete_topics(&[&topic], options).await).unwrap().remove(0).unwrap();
    }

    /// Adds partitions to the topic with this role, up to `count`.
    pub fn repartition(&self, role: &str, count: usize) {
        let topic = self.topic(role);
        let grown = NewPartitions::new(&topic, count);
        self.admin(async |admin, options| admin.create_partitions([&grown], options).await).unwrap().remove(0).unwrap();
    }

    /// The value of one of a topic's settings.
    pub fn setting(&self, role: &str, name: &str) -> Option<String> {
        let topic = self.topic(role);
        let resource = ResourceSpecifier::Topic(&topic);
        let mut found = self.admin(async |admin, options| admin.describe_configs([&resource], options).await).ok()?;
        found.remove(0).ok()?.get(name)?.value.clone()
    }

    /// The exit status of `regulars check` with these flags, and all that it says.
    pub fn check(&self, flags: &str) -> (Option<i32>, String) {
        let output = self.command(&format!("check --data data {flags}")).output().unwrap();
        (output.status.code(), String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned())
    }

    /// Replaces a topic's settings with this one, and waits until the broker applies it.
    pub fn reconfigure(&self, role: &str, name: &str, value: &str) {
        let topic = self.topic(role);
        let resource = ResourceSpecifier::Topic(&topic);
        let change = AlterConfig::new(resource).set(name, value);
        self.admin(async |admin, options| admin.alter_configs([&change], options).await).unwrap().remove(0).unwrap();
        eventually("the new setting", || (self.setting(role, name)? == value).then_some(()));
    }
}
