//! Files: the data folder and queries as people save them, other formats, and generated data.

mod answers;
pub mod backtest;
mod bytes;
mod condition;
mod error;
pub mod export;
mod folder;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
pub mod generate;
pub mod import;
pub mod infer;
pub(crate) mod listing;
mod numerals;
mod options;
mod queries;
pub mod replay;

mod single_time;
pub mod survey;
mod table;
mod text;
mod time;
pub mod visits;

pub(crate) use answers::read_answers;
pub use error::FileError;
pub(crate) use export::answer_sheet::AnswerSheet;
pub(crate) use folder::aliases::IdAliases;
pub use folder::checkins::read_check_ins;
pub(crate) use folder::checkins::{LeftOut, read_and_count};
pub(crate) use folder::declared::{DeclaredFriendships, UserPair, declared_friendships, user_pair};
pub(crate) use folder::files::{expand, find_table, require_table};
pub(crate) use folder::history::History;
pub use folder::network::load_network;
pub(crate) use folder::network::{NO_FRIENDSHIPS, load_folder, load_names, review_check_ins};
pub(crate) use folder::warnings::{commonest, is_many_unknown_places};
pub(crate) use folder::writer::{OutFolder, WriteError};
pub(crate) use options::Observer;
pub use options::ReadOptions;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use queries::parse_queries;
pub use queries::read_queries;
pub(crate) use queries::read_queries_with;
pub(crate) use single_time::{TimeRules, zone_sample};
pub(crate) use text::read_text;
pub(crate) use time::syntax::numbered_date_warning;
