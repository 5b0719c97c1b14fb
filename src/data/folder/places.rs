//! Place files.

use std::path::Path;

use crate::data::table::{ColumnSpec, Table, position};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{FieldError, Place};

pub const LAT: ColumnSpec = ColumnSpec::required("lat", "latitude latdeg venuelat y");
pub const LON: ColumnSpec = ColumnSpec::required("lon", "lng long longitude londeg venuelon x");
pub const PLACES: [ColumnSpec; 5] = [
    ColumnSpec::required(
        "id",
        "placeid venueid locationid poiid storeid shopid spotid businessid merchantid place venue location poi store",
    ),
    LAT,
    LON,
    ColumnSpec::required(
        "keywords",
        "keyword tags categories category venuecategory venuecategoryname categoryname type",
    ),
    ColumnSpec::optional("node", "nodeid junction junctionid"),
];

/// Hands each place of a places file to `take`.
pub fn read_place_rows(
    path: &Path,
    options: &ReadOptions,
    mut take: impl FnMut(Place) -> Result<(), FieldError>,
) -> Result<(), FileError> {
    let mut table = Table::open(path, &PLACES, options)?;
    let [id, lat, lon, keywords, node] = PLACES.map(|column| table.column(column.name));
    let (mut rows, mut with_bar, mut with_comma) = (0, 0, 0);
    table.each_row(|row| {
        let words = if row.is_blank(keywords) { "" } else { row.words(keywords)? };
        rows += 1;
        with_bar += usize::from(words.contains('|'));
        with_comma += usize::from(words.contains([',', ';']));
        let words = words.split('|').map(str::trim).filter(|word| !word.is_empty());
        let mut place = Place::new(row.id(id)?, position(row, lat, lon)?, words);
        if !row.is_blank(node) {
            place.node = Some(row.id(node)?.to_owned());
        }
        take(place)
    })?;
    if with_bar == 0 && with_comma * 5 > rows {
        options.warn(path, "keywords hold commas or semicolons, which do not separate them; join keywords with |");
    }
    Ok(())
}
