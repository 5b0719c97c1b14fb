//! librdkafka's mock cluster, for the demo. It keeps only the last few megabytes of a partition and fences nobody.

use std::ffi::{CStr, CString};

use rdkafka::producer::{BaseProducer, Producer};
use rdkafka::{ClientConfig, bindings as sys};

use super::admin::COMMUNITY_PARTITIONS;
use super::error::BrokerError;
use super::topics::Topics;

/// A broker inside this process, on a free loopback port. It stops when this is dropped.
pub(crate) struct Embedded {
    pub address: String,
    _host: BaseProducer,
}

impl Embedded {
    pub fn start(topics: &Topics) -> Result<Self, BrokerError> {
        let failed = |problem: &dyn std::fmt::Display| {
            BrokerError::Fatal(format!("cannot start the embedded broker: {problem}"))
        };
        let host: BaseProducer =
            ClientConfig::new().set("test.mock.num.brokers", "1").create().map_err(|error| failed(&error))?;
        // The `rdkafka` crate cannot name a controller, without which topics cannot be described.
        // SAFETY: the cluster belongs to `host`, which is alive, and each name outlives the call that copies it.
        unsafe {
            let cluster = sys::rd_kafka_handle_mock_cluster(host.client().native_ptr());
            if cluster.is_null() {
                return Err(failed(&"librdkafka made none"));
            }
            sys::rd_kafka_mock_set_controller_id(cluster, 1);
            sys::rd_kafka_mock_group_initial_rebalance_delay_ms(cluster, 0);
            for name in topics.all() {
                let partitions = if name == topics.communities { COMMUNITY_PARTITIONS } else { 1 };
                let name = CString::new(name).map_err(|error| failed(&error))?;
                sys::rd_kafka_mock_topic_create(cluster, name.as_ptr(), partitions, 1);
            }
            let address = CStr::from_ptr(sys::rd_kafka_mock_cluster_bootstraps(cluster)).to_string_lossy().into_owned();
            Ok(Self { address, _host: host })
        }
    }
}
