//! Place files.

use std::path::Path;
use std::sync::Arc;

use foldhash::HashMap;

use super::aliases::read_place_aliases;
use super::check_in_columns::TIME_ZONE;
use super::files::find_table;
use super::users::name_in;

use crate::data::listing::can_reopen;
use crate::data::table::{ColumnSpec, Need, Table, bracketed_list, optional_position};
use crate::data::time::zones::NamedZone;
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{FieldError, Place, count, quoted};

pub const LAT: ColumnSpec = ColumnSpec::required("lat", "latitude latdeg venuelat y").or_ending_in("latitude");
pub const LON: ColumnSpec =
    ColumnSpec::required("lon", "lng long longitude londeg venuelon x").or_ending_in("longitude");
pub const PLACES: [ColumnSpec; 6] = [
    ColumnSpec::required(
        "id",
        "placeid venueid locationid poiid storeid shopid spotid businessid merchantid place venue location poi store \
         outletid branchid featureid",
    ),
    LAT.needed(Need::Expected),
    LON.needed(Need::Expected),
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
    if table.has(lat) != table.has(lon) {
        let (has, lacks) = if table.has(lat) { ("lat", "lon") } else { ("lon", "lat") };
        let problem =
            format!("no column `{lacks}` beside `{has}`; add it, or name yours with --column {lacks}=HEADING");
        return Err(FileError::on_line(path, table.header.lines.max(1), problem));
    }
    let (mut without_position, mut first_without) = (0, None);
    let (mut rows, mut with_bar, mut with_comma) = (0, 0, 0);
    let mut warned_of_name = false;
    table.each_row(|row| {
        let words = if row.is_blank(keywords) { "" } else { row.words(keywords)? };
        rows += 1;
        with_bar += usize::from(words.contains('|'));
        let words = split_keywords(words, options);
        with_comma += usize::from(words.iter().any(|word| word.contains([',', ';'])));
        let mut place = Place::at(row.id(id)?, optional_position(row, lat, lon)?, words);
        if !place.has_position {
            without_position += 1;
            first_without.get_or_insert_with(|| row.error(format!("{} has no position", quoted(&place.id))));
        }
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
    if !table.has(lat) {
        let note =
            "has no positions, so `max_distance_m` and maps do without its places; their columns are lat and lon";
        options.observer.note(path, note);
    } else if let Some(first) = first_without {
        let problem = format!(
            "{}, so `max_distance_m` and maps do without it ({} in all)",
            first.problem,
            count(without_position, "place")
        );
        options.observer.warn(FileError { problem, ..first });
    }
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

impl ReadOptions {
    /// The same, with what a folder's places say of its check-ins: each one's zone, and whether there is but one.
    /// What is wrong with those files is left for the reading of the network to report.
    pub(crate) fn for_folder(&self, dir: &Path) -> Self {
        let (mut options, silent) = (self.clone(), self.silent());
        let (mut zones, mut by_name) =
            (HashMap::<Box<str>, NamedZone>::default(), HashMap::<String, NamedZone>::default());
        options.listed_places.clear();

        for path in find_table(dir, "places", &silent).unwrap_or_default().into_iter().filter(|path| can_reopen(path)) {
            let Ok(mut table) = Table::open(&path, &[&PLACES[..], &[TIME_ZONE]].concat(), &silent) else { continue };
            let (id, zone) = (table.column("id"), table.column(TIME_ZONE.name));
            table.read_only([id, zone]);
            while (table.has(zone) || options.listed_places.len() < 2) && table.advance() == Ok(true) {
                let Ok(id) = table.id(id) else { continue };
                if options.listed_places.len() < 2 {
                    options.listed_places.push(id.to_owned());
                }
                if !table.is_blank(zone) {
                    let zone =
                        by_name.entry(table.cell(zone).to_owned()).or_insert_with_key(|name| NamedZone::new(name));
                    zones.entry(id.into()).or_insert_with(|| zone.clone());
                }
            }
        }
        if !zones.is_empty() {
            let aliases = read_place_aliases(dir, &silent).unwrap_or_default();
            for (alias, _) in aliases.iter() {
                let of_main = zones.get(aliases.main(alias.as_str())).cloned();
                zones.extend(
                    of_main.filter(|_| !zones.contains_key(alias.as_str())).map(|zone| (alias.as_str().into(), zone)),
                );
            }
        }
        options.visits.place_zones = Arc::new(zones);
        options
    }
}

fn split_keywords(cell: &str, options: &ReadOptions) -> Vec<String> {
    let separator = options.keyword_separator.as_deref().unwrap_or("|");
    let split = || cell.split('|').flat_map(|part| part.split(separator)).map(|word| word.trim().to_owned()).collect();
    let mut words: Vec<_> = bracketed_list(cell).unwrap_or_else(split);
    words.retain(|word| !word.is_empty());
    words
}
