//! The bytes of Kafka records: reading those that come in, and writing those that go out.
//!
//! | Module | Job |
//! |---|---|
//! | `checkin` | Finds the check-ins in a producer's record, whatever its shape. |
//! | `registry` | Turns Avro and Protobuf into JSON. Fetching their schemas is the only I/O here. |
//! | `sample` | Looks at a sample of records for signs that they are being misread. |
//! | `control` | The queries and network topics. |
//! | `output`, `progress` | The topics that the daemon writes. |

mod checkin;
mod control;
mod flat_json;
mod json;
mod output;
mod part;
mod paths;
mod progress;
mod record;
mod registry;
mod reject;
#[cfg(test)]
mod release_tests;
mod sample;
mod schemas;
#[cfg(test)]
mod testing;

pub(crate) use checkin::{Decoded, Decoder, Encoder, FieldNames, Skip};
pub(crate) use control::{
    decode_query, decode_query_key, decode_update, may_name_a_user, read_update, update_key, users_in_key,
};
pub(crate) use json::to_json;
pub(crate) use output::{ChangeFormat, Published, decode_change, member_key};
pub(crate) use progress::{Ahead, AnsweredQueries, Backfill, Offsets, PROGRESS_VERSION, Progress, TopicIds};
pub(crate) use record::Record;
pub(crate) use registry::RegistrySettings;
pub use registry::schema_reader;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use registry::{Format, SchemaText};
pub(crate) use reject::{DecodeError, Reason, Reject};
pub(crate) use sample::{KnownIds, Sample, SampleQueue, SampleSummary, Warning, WarningKind};
#[cfg(test)]
pub(crate) use schemas::check_in_schema;
pub(crate) use schemas::update_schema;
