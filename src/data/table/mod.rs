//! The one reader of tables, which every command shares.

mod delimited;
mod formats;
mod header;
mod lists;
mod numbers;
mod reader;
mod record;
mod times;

pub use formats::is_parquet_part;
pub use header::{ColumnSpec, Need, plain};
pub use lists::bracketed_list;
pub use numbers::{LargeNumbers, optional_position, position, small_number};
pub use reader::{Column, Table};
pub use record::BLANKS;
pub use times::TimeColumn;
