//! Replies that a browser saves as a spreadsheet.

use axum::http::header;
use axum::response::{IntoResponse, Response};

use super::input::{Kind, Param, Params};

pub const MEDIA_TYPE: &str = "text/csv";
pub const FORMAT: Param = Param {
    name: "format",
    about: "With `csv`, a file that is safe to open in a spreadsheet.",
    kind: Kind::Word(&["json", "csv"]),
};

pub fn wants_csv(params: &Params) -> bool {
    params.text(&FORMAT) == Some("csv")
}

/// `stem` may hold an id, so only its letters and digits go into the file's name.
pub fn attachment(stem: &str, body: impl IntoResponse) -> Response {
    let stem: String = stem.chars().take(100).map(|c| if c.is_ascii_alphanumeric() { c } else { '-' }).collect();
    let headers = [
        (header::CONTENT_TYPE, format!("{MEDIA_TYPE}; charset=utf-8")),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{}.csv\"", stem.trim_start_matches('-'))),
    ];
    (headers, body).into_response()
}
