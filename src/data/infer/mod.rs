//! What check-ins say about the social network.

pub mod influence;
