//! Results as CSV for a spreadsheet.

pub mod answer_sheet;
pub mod change_sheet;
pub mod group_sheet;
pub mod member_sheet;
pub mod sheet;
