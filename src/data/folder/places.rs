//! Place files.

use std::path::Path;

use super::users::name_in;
use crate::data::table::{ColumnSpec, Table, bracketed_list, position};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{FieldError, Place};

pub const LAT: ColumnSpec = ColumnSpec::required("lat", "latitude latdeg venuelat y").or_ending_in("latitude");
pub const LON: ColumnSpec =
    ColumnSpec::required("lon", "lng long longitude londeg venuelon x").or_ending_in("longitude");
pub const PLACES: [ColumnSpec; 6] = [
    ColumnSpec::required(
        "id",
        "placeid venueid locationid poiid storeid shopid spotid businessid merchantid place venue location poi store \
         outletid branchid featureid",
    ),
    LAT,
    LON,
    ColumnSpec::optional(
        "keywords",
        "keyword tags categories category venuecategory venuecategoryname categoryname type",
    ),
    ColumnSpec::optional("node", "nodeid junction junctionid"),
    ColumnSpec::optional("name", "placename venuename storename shopname locationname outletname branchname"),
];

/// Hands each place of a places file to `take`.
pub fn read_place_rows(
    path: &Path,
    options: &ReadOptions,
    mut take: impl FnMut(Place) -> Result<(), FieldError>,
) -> Result<(), FileError> {
    let mut table = Table::open(path, &PLACES, options)?;
    let [id, lat, lon, keywords, node, name] = PLACES.map(|column| table.column(column.name));
    let (mut rows, mut with_bar, mut with_comma) = (0, 0, 0);
    let mut warned_of_name = false;
    table.each_row(|row| {
        let words = if row.is_blank(keywords) { "" } else { row.words(keywords)? };
        rows += 1;
        with_bar += usize::from(words.contains('|'));
        let words = split_keywords(words, options);
        with_comma += usize::from(words.iter().any(|word| word.contains([',', ';'])));
        let mut place = Place::new(row.id(id)?, position(row, lat, lon)?, words);
        if !row.is_blank(node) {
            place.node = Some(row.id(node)?.to_owned());
        }
        match name_in(row, name) {
            Ok(name) => place.name = name.map(str::to_owned),
            // A place is of use without its name.
            Err(error) if !std::mem::replace(&mut warned_of_name, true) => {
                row.warn(format!("this name and any like it are left out: it {}", error.problem));
            }
            Err(_) => {}
        }
        take(place)
    })?;
    if !table.has(keywords) {
        let note =
            r#"has no keywords, so only "*" matches its places; to name their column, set --column keywords=HEADING"#;
        options.observer.note(path, note);
    } else if with_bar == 0 && with_comma * 5 > rows && options.keyword_separator.is_none() {
        let fix = "join keywords with |, or set --keyword-separator";
        options.warn(path, format!("keywords hold commas or semicolons, which do not separate them; {fix}"));
    }
    Ok(())
}

fn split_keywords(cell: &str, options: &ReadOptions) -> Vec<String> {
    let separator = options.keyword_separator.as_deref().unwrap_or("|");
    let split = || cell.split('|').flat_map(|part| part.split(separator)).map(|word| word.trim().to_owned()).collect();
    let mut words: Vec<_> = bracketed_list(cell).unwrap_or_else(split);
    words.retain(|word| !word.is_empty());
    words
}
