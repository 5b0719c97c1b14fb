//! Sizes past which input is refused. Each is far above real use.

/// The longest id or keyword, in bytes.
pub const MAX_ID_BYTES: usize = 512;
/// A longer name of a user or place is cut to this many bytes.
pub const MAX_NAME_BYTES: usize = 512;
/// The most keywords in one query.
pub const MAX_KEYWORDS: usize = 256;
/// The most places that one query names.
pub const MAX_PLACES: usize = 20_000;
/// The most different window lengths among registered queries. Each keeps its own visit counts.
pub const MAX_WINDOW_LENGTHS: usize = 128;
/// The longest duration, in days.
pub const MAX_SPAN_DAYS: i64 = 36_500;
