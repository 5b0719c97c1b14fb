//! Admin requests that go below the `rdkafka` crate. It has no call for a topic's id, none that changes one setting and
//! leaves the others alone, and it drops the broker's reason for refusing a new topic.

use std::ffi::{CStr, CString, c_char};
use std::{fmt, ptr};

use rdkafka::bindings as sys;
use rdkafka::consumer::BaseConsumer;
use rdkafka::error::RDKafkaErrorCode as Code;
use sys::rd_kafka_admin_op_t as Operation;

use super::{Clients, NativeClient, REQUEST_TIMEOUT};

/// Asks for the broker's own default.
pub const BROKER_DEFAULT: i32 = -1;

#[derive(Debug)]
pub struct Refusal {
    pub code: Code,
    /// The broker's own words.
    pub reason: String,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {:?}", self.code, self.reason)
    }
}

pub struct TopicDescription {
    pub id: Option<String>,
    pub partitions: usize,
}

pub struct NewTopic<'a> {
    pub name: &'a str,
    pub partitions: i32,
    pub settings: Vec<(&'static str, String)>,
}

/// One result for each topic, with its name.
type ByTopic<T> = Vec<(String, T)>;

pub fn describe_topics(
    client: &BaseConsumer<Clients>,
    topics: &[&str],
) -> Result<ByTopic<Result<TopicDescription, Code>>, Refusal> {
    let names = topics.iter().map(|name| c_string(name)).collect::<Result<Vec<_>, _>>()?;
    let mut pointers: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
    // SAFETY: the names outlive the collection, which is destroyed once. All that is read from the event is copied.
    unsafe {
        let collection = sys::rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), pointers.len());
        let result = request(
            client,
            Operation::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS,
            |client, options, queue| sys::rd_kafka_DescribeTopics(client, collection, options, queue),
            |event| {
                let mut count = 0;
                let result = sys::rd_kafka_event_DescribeTopics_result(event);
                let found = sys::rd_kafka_DescribeTopics_result_topics(result, &mut count);
                (0..count).map(|at| read_description(*found.add(at))).collect()
            },
        );
        sys::rd_kafka_TopicCollection_destroy(collection);
        result
    }
}

/// # Safety
/// `topic` must belong to a result that is still alive.
unsafe fn read_description(topic: *const sys::rd_kafka_TopicDescription_t) -> (String, Result<TopicDescription, Code>) {
    // SAFETY: the getters return pointers into the same result. An error may be null, which reads as no error.
    unsafe {
        let name = text(sys::rd_kafka_TopicDescription_name(topic));
        let mut partitions = 0;
        sys::rd_kafka_TopicDescription_partitions(topic, &mut partitions);
        let uuid = sys::rd_kafka_TopicDescription_topic_id(topic);
        let high = sys::rd_kafka_Uuid_most_significant_bits(uuid);
        let low = sys::rd_kafka_Uuid_least_significant_bits(uuid);
        let id = (high != 0 || low != 0).then(|| format!("{high:016x}{low:016x}"));
        match sys::rd_kafka_error_code(sys::rd_kafka_TopicDescription_error(topic)).into() {
            Code::NoError if partitions > 0 => (name, Ok(TopicDescription { id, partitions })),
            Code::NoError => (name, Err(Code::LeaderNotAvailable)),
            code => (name, Err(code)),
        }
    }
}

pub fn create_topics(
    client: &BaseConsumer<Clients>,
    topics: &[NewTopic],
) -> Result<ByTopic<Result<(), Refusal>>, Refusal> {
    let mut texts = Vec::new();
    for topic in topics {
        let mut settings = Vec::new();
        for (name, value) in &topic.settings {
            settings.push((c_string(name)?, c_string(value)?));
        }
        texts.push((c_string(topic.name)?, topic.partitions, settings));
    }
    let mut why = [0; 256];
    // SAFETY: each call copies its strings. A new topic is null only for a count that is out of range, and ours are
    // constants. Each is destroyed once, and all that is read from the event is copied.
    unsafe {
        let mut native = Vec::new();
        for (name, partitions, settings) in &texts {
            let topic =
                sys::rd_kafka_NewTopic_new(name.as_ptr(), *partitions, BROKER_DEFAULT, why.as_mut_ptr(), why.len());
            for (name, value) in settings {
                sys::rd_kafka_NewTopic_set_config(topic, name.as_ptr(), value.as_ptr());
            }
            native.push(topic);
        }
        let result = request(
            client,
            Operation::RD_KAFKA_ADMIN_OP_CREATETOPICS,
            |client, options, queue| {
                sys::rd_kafka_CreateTopics(client, native.as_mut_ptr(), native.len(), options, queue)
            },
            |event| {
                let mut count = 0;
                let result = sys::rd_kafka_event_CreateTopics_result(event);
                let found = sys::rd_kafka_CreateTopics_result_topics(result, &mut count);
                let mut outcomes = Vec::new();
                for topic in (0..count).map(|at| *found.add(at)) {
                    let code = sys::rd_kafka_topic_result_error(topic);
                    let outcome = outcome(code, sys::rd_kafka_topic_result_error_string(topic));
                    outcomes.push((text(sys::rd_kafka_topic_result_name(topic)), outcome));
                }
                outcomes
            },
        );
        sys::rd_kafka_NewTopic_destroy_array(native.as_mut_ptr(), native.len());
        result
    }
}

/// Changes one setting of a topic, and leaves the others as they are.
pub fn set_topic_setting(client: &BaseConsumer<Clients>, topic: &str, name: &str, value: &str) -> Result<(), Refusal> {
    let [topic, name, value] = [c_string(topic)?, c_string(name)?, c_string(value)?];
    // SAFETY: each call copies its strings. The resource is null only for an empty name, which no topic has. It is
    // destroyed once, and all that is read from the event is copied.
    unsafe {
        let kind = sys::rd_kafka_ResourceType_t::RD_KAFKA_RESOURCE_TOPIC;
        let mut resource = sys::rd_kafka_ConfigResource_new(kind, topic.as_ptr());
        let set = sys::rd_kafka_AlterConfigOpType_t::RD_KAFKA_ALTER_CONFIG_OP_TYPE_SET;
        let error = sys::rd_kafka_ConfigResource_add_incremental_config(resource, name.as_ptr(), set, value.as_ptr());
        sys::rd_kafka_error_destroy(error);
        let result = request(
            client,
            Operation::RD_KAFKA_ADMIN_OP_INCREMENTALALTERCONFIGS,
            |client, options, queue| sys::rd_kafka_IncrementalAlterConfigs(client, &mut resource, 1, options, queue),
            |event| {
                let mut count = 0;
                let result = sys::rd_kafka_event_IncrementalAlterConfigs_result(event);
                let found = sys::rd_kafka_IncrementalAlterConfigs_result_resources(result, &mut count);
                for altered in (0..count).map(|at| *found.add(at)) {
                    let code = sys::rd_kafka_ConfigResource_error(altered);
                    outcome(code, sys::rd_kafka_ConfigResource_error_string(altered))?;
                }
                Ok(())
            },
        );
        sys::rd_kafka_ConfigResource_destroy(resource);
        result?
    }
}

/// Sends a request, waits for its event, and reads that unless the whole request has failed.
fn request<T>(
    client: &BaseConsumer<Clients>,
    operation: Operation,
    send: impl FnOnce(*mut sys::rd_kafka_t, *mut sys::rd_kafka_AdminOptions_t, *mut sys::rd_kafka_queue_t),
    read: impl FnOnce(*mut sys::rd_kafka_event_t) -> T,
) -> Result<T, Refusal> {
    let client = client.native();
    let mut timeout_ms = REQUEST_TIMEOUT.as_millis() as i32;
    // SAFETY: the client is alive. Each object made here is destroyed once, after its last use.
    unsafe {
        let options = sys::rd_kafka_AdminOptions_new(client, operation);
        if operation == Operation::RD_KAFKA_ADMIN_OP_CREATETOPICS {
            // The controller may spend this long before it answers.
            sys::rd_kafka_AdminOptions_set_operation_timeout(options, timeout_ms, ptr::null_mut(), 0);
            timeout_ms *= 2;
        }
        sys::rd_kafka_AdminOptions_set_request_timeout(options, timeout_ms, ptr::null_mut(), 0);
        let queue = sys::rd_kafka_queue_new(client);
        send(client, options, queue);
        let event = sys::rd_kafka_queue_poll(queue, 2 * timeout_ms);
        let result = if event.is_null() {
            Err(Refusal { code: Code::OperationTimedOut, reason: String::new() })
        } else {
            outcome(sys::rd_kafka_event_error(event), sys::rd_kafka_event_error_string(event)).map(|()| read(event))
        };
        sys::rd_kafka_event_destroy(event);
        sys::rd_kafka_queue_destroy(queue);
        sys::rd_kafka_AdminOptions_destroy(options);
        result
    }
}

/// # Safety
/// As for [`text`].
unsafe fn outcome(code: sys::rd_kafka_resp_err_t, reason: *const c_char) -> Result<(), Refusal> {
    match code.into() {
        Code::NoError => Ok(()),
        // SAFETY: the caller's promise.
        code => Err(Refusal { code, reason: unsafe { text(reason) } }),
    }
}

/// # Safety
/// The pointer must be null, or point to a string that ends in a zero.
unsafe fn text(pointer: *const c_char) -> String {
    // SAFETY: the caller's promise.
    if pointer.is_null() { String::new() } else { unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned() }
}

fn c_string(text: &str) -> Result<CString, Refusal> {
    CString::new(text).map_err(|error| Refusal { code: Code::InvalidArgument, reason: error.to_string() })
}
