//! Files: the data folder and queries as people save them, other formats, and generated data.

mod checkins;
mod error;
mod folder;
mod friendships;
pub mod generate;
mod header;
pub mod import;
pub mod influence;
mod numbers;
mod options;
mod queries;
mod record;
mod sheet;
mod table;
mod text;
mod times;
mod writer;

pub(crate) use checkins::History;
pub use checkins::read_check_ins;
pub use error::FileError;
pub use folder::load_network;
pub(crate) use folder::{find_table, load_folder};
pub(crate) use options::Observer;
pub use options::ReadOptions;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use queries::parse_queries;
pub use queries::read_queries;
pub(crate) use queries::read_queries_with;
pub(crate) use sheet::AnswerSheet;
pub(crate) use text::read_text;
pub(crate) use times::{lone_time, zone_sample};
pub(crate) use writer::{OutFolder, WriteError};
