//! The plain types that cross the product's boundary, and their validation.

mod answer;
mod cause;
mod checkin;
mod error;
mod fields;
mod group;
mod ids;
mod keyword;
pub mod limits;
mod member_event;
mod query;
mod rule;
mod threshold;
mod time;
mod update;

pub(crate) use answer::BECAUSE_OF_AN_ALIAS;
pub use answer::{Answer, Change, ChangeKind, Community, DissolveReason};
pub use cause::Cause;
pub use checkin::CheckIn;
pub use error::FieldError;
pub(crate) use error::{count, quoted, with_commas};
pub(crate) use fields::{Fields, check_id, nearest};
pub(crate) use group::{EVERY_USER, Revivable, group_id, parse_group_id};
pub(crate) use ids::aliases::Aliases;
pub(crate) use ids::folding::IdFolding;
pub(crate) use keyword::{ANY_KEYWORD, fold_keyword};
pub(crate) use member_event::{Announced, MemberEvent, MemberEventKind};
pub(crate) use query::FIELDS as QUERY_FIELDS;
pub use query::Query;
pub use rule::Rule;
pub use threshold::Threshold;
pub use time::{Span, Time};
pub use update::{Friendship, NetworkUpdate, Place, Position, TopicInfluence};
