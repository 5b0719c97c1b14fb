//! Tables that are not delimited text: Parquet, xlsx, JSON Lines, JSON arrays and GeoJSON.
//!
//! Each decoder spells its values as a clean CSV file would, so every rule about ids, numbers and times is the same
//! for all formats.

mod detect;
mod geojson;
mod json;
mod json_split;
mod parquet;
mod parquet_folder;
mod parquet_values;
mod stream;
mod xlsx;
mod xlsx_limits;

pub use detect::{Opened, open};
pub use parquet_folder::is_parquet_part;
pub use stream::{Item, Row, RowStream};
