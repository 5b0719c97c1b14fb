//! The data folder.

use std::path::{Path, PathBuf};

use super::friendships::read_friendships;
use super::header::Wanted;
use super::numbers::{LargeNumbers, position};
use super::table::Table;
use super::{FileError, History, ReadOptions};
use crate::engine::model::{FieldError, Place, Position, quoted};
use crate::engine::network::{Network, NetworkBuilder};

/// What a table's file name may end in, before `.gz`.
const EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];
/// A place further than this from a road is probably off the map.
const FAR_FROM_ROAD_M: f64 = 1_000.0;

const LAT: Wanted = Wanted::required("lat", "latitude latdeg venuelat y");
const LON: Wanted = Wanted::required("lon", "lng long longitude londeg venuelon x");
pub(super) const PLACES: [Wanted; 5] = [
    Wanted::required(
        "id",
        "placeid venueid locationid poiid storeid shopid spotid businessid merchantid place venue location poi store",
    ),
    LAT,
    LON,
    Wanted::required("keywords", "keyword tags categories category venuecategory venuecategoryname categoryname type"),
    Wanted::optional("node", "nodeid junction junctionid"),
];
const JUNCTIONS: [Wanted; 3] = [Wanted::required("id", "nodeid node junctionid junction osmid"), LAT, LON];
const ROADS: [Wanted; 3] = [
    Wanted::required("source", "sourceid from fromid fromnode fromnodeid src start startnode startnodeid node1 u"),
    Wanted::required("target", "targetid to toid tonode tonodeid dst end endnode endnodeid node2 v"),
    Wanted::required("length", "lengthm lengthmetres lengthmeters distance distancem metres meters"),
];

/// The files in `dir` that hold the table `name`, whatever their case and extension.
pub(super) fn tables_named(dir: &Path, name: &str) -> Result<Vec<PathBuf>, FileError> {
    let entries = dir.read_dir().map_err(|error| FileError::new(dir, format!("{error}; give the data folder")))?;
    let is_table = |path: &PathBuf| {
        let file = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let parts = file.trim_end_matches(".gz").split_once('.');
        parts.is_some_and(|(stem, extension)| stem == name && EXTENSIONS.contains(&extension))
    };
    let mut found: Vec<_> = entries.flatten().map(|entry| entry.path()).filter(is_table).collect();
    found.sort();
    Ok(found)
}

/// The one file in `dir` that holds the table `name`.
pub(crate) fn find_table(dir: &Path, name: &str) -> Result<Option<PathBuf>, FileError> {
    let mut found = tables_named(dir, name)?;
    match &found[..] {
        [one, other, ..] => Err(FileError::new(one, format!("{} is there too; keep just one", other.display()))),
        _ => Ok(found.pop()),
    }
}

/// Like [`find_table`], for a table that must be there.
pub(crate) fn require_table(dir: &Path, name: &str) -> Result<PathBuf, FileError> {
    let missing = || FileError::new(dir, format!("there is no {name}.csv or {name}.csv.gz in this folder; add one"));
    find_table(dir, name)?.ok_or_else(missing)
}

/// Reads the friendships, places and roads of a data folder.
///
/// What looks wrong but can be read, such as places far from any road, is logged as a `tracing` warning.
pub fn load_network(dir: impl AsRef<Path>, options: &ReadOptions) -> Result<Network, FileError> {
    let dir = dir.as_ref();
    let observer = &options.observer;
    // A file that fails is offered to the observer like a row, so that `check` goes on to the next.
    let carry_on = |result: Result<(), FileError>| result.or_else(|error| observer.bad_file(error));
    let mut builder = NetworkBuilder::new();
    let (mut junctions, mut places) = (Middle::default(), Middle::default());
    find_table(dir, "places")?;
    carry_on(read_roads(dir, options, &mut builder, &mut junctions))?;
    let add_place = |place: Place| {
        places.add(place.position);
        builder.place(place)
    };
    carry_on(require_table(dir, "places").and_then(|path| read_place_rows(&path, options, add_place)))?;
    let mut friendships = Ok(());
    let network = builder.build_while(|builder| {
        friendships = require_table(dir, "friendships").and_then(|path| read_friendships(&path, options, builder));
    });
    carry_on(friendships)?;
    if let Ok(path) = require_table(dir, "places") {
        if let Some(problem) = places.median().and_then(|places| looks_swapped(places, junctions.median())) {
            options.warn(&path, format!("lat and lon look swapped: {problem}; check the column headings"));
        }
        warn_of_far_places(&network, &path, options);
    }
    Ok(network)
}

/// Reads the network and the check-ins of a data folder, side by side.
pub(crate) fn load_folder(dir: &Path, options: &ReadOptions) -> Result<(Network, History), FileError> {
    let path = require_table(dir, "checkins")?;
    // On a thread of its own, so that the pool's threads are free to prepare the network.
    let (network, history) = std::thread::scope(|scope| {
        let history = scope.spawn(|| History::read(&path, options));
        (load_network(dir, options), history.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let (network, history) = (network?, history?);
    history.warn_of_unknown_places(&network, &path, options);
    Ok((network, history))
}

fn read_roads(
    dir: &Path,
    options: &ReadOptions,
    builder: &mut NetworkBuilder,
    middle: &mut Middle,
) -> Result<(), FileError> {
    if find_table(dir, "road_nodes")?.is_none() && find_table(dir, "road_edges")?.is_none() {
        return Ok(());
    }
    let mut table = Table::open(&require_table(dir, "road_nodes")?, &JUNCTIONS, options)?;
    let [id, lat, lon] = JUNCTIONS.map(|column| table.column(column.name));
    table.each_row(|row| builder.junction(row.id(id)?, middle.add(position(row, lat, lon)?)))?;

    let mut table = Table::open(&require_table(dir, "road_edges")?, &ROADS, options)?;
    let [source, target, length] = ROADS.map(|column| table.column(column.name));
    let lengths = LargeNumbers::new(length);
    table.each_row(|row| builder.road(row.id(source)?, row.id(target)?, lengths.read(row)?))
}

/// Hands each place of a places file to `take`.
pub(super) fn read_place_rows(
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

/// Finds the middle of some positions.
#[derive(Default)]
struct Middle(Vec<Position>);

impl Middle {
    fn add(&mut self, position: Position) -> Position {
        self.0.push(position);
        position
    }

    fn median(&mut self) -> Option<Position> {
        let half = self.0.len().checked_sub(1)? / 2;
        let lat = self.0.select_nth_unstable_by(half, |a, b| a.lat.total_cmp(&b.lat)).1.lat;
        let lon = self.0.select_nth_unstable_by(half, |a, b| a.lon.total_cmp(&b.lon)).1.lon;
        Some(Position { lat, lon })
    }
}

/// Why places around `places` seem to have latitude and longitude swapped, if they do.
fn looks_swapped(places: Position, roads: Option<Position>) -> Option<&'static str> {
    let degrees_off = |lat: f64, lon: f64| roads.map_or(0.0, |roads| (lat - roads.lat).hypot(lon - roads.lon));
    let (as_given, swapped) = (degrees_off(places.lat, places.lon), degrees_off(places.lon, places.lat));
    if as_given > 1.0 && swapped < as_given / 4.0 {
        return Some("the places are far from the roads, and near them the other way round");
    }
    (!(-60.0..=72.0).contains(&places.lat)).then_some("most places are in Antarctica or the high Arctic")
}

fn warn_of_far_places(network: &Network, path: &Path, options: &ReadOptions) {
    let far = || network.access_legs_m().filter(|(_, metres)| *metres > FAR_FROM_ROAD_M);
    if let Some((id, metres)) = far().max_by(|a, b| a.1.total_cmp(&b.1)) {
        let (count, id, km) = (far().count(), quoted(id), metres / 1_000.0);
        let problem =
            format!("places over {FAR_FROM_ROAD_M} m from any road: {count}, of which {id} is {km:.1} km away");
        options.warn(path, format!("{problem}; check their positions, or use a map that covers them"));
    }
}
