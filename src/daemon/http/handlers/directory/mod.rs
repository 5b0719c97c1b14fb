//! Users and places: their details and names, and finding them by name.

pub mod details;
pub mod name_search;
pub mod names;
