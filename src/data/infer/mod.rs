//! What check-ins say about the social network.

pub mod companions;
pub mod influence;
mod numbering;
