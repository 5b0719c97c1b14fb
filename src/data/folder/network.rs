//! Loads the network of a data folder: its friendships, places and roads.

use std::path::{Path, PathBuf};

use super::aliases::IdAliases;
use super::checkins::name_of_all;
use super::files::{find_table, missing_table, require_table};
use super::friendships::read_friendships;
use super::history::History;
use super::places::{LAT, LON, read_place_rows};
use super::users::read_user_names;
use super::warnings::warn_of_check_ins;
use crate::data::table::{ColumnSpec, LargeNumbers, Table, position};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{Place, Position, quoted};
use crate::engine::network::{Network, NetworkBuilder};

/// A place further than this from a road is probably off the map.
const FAR_FROM_ROAD_M: f64 = 1_000.0;

pub const NO_FRIENDSHIPS: &str = "there is no friendships.csv, and a community needs friends; add one, or have `regulars \
                              companions` infer one from who arrives together";
const JUNCTIONS: [ColumnSpec; 3] = [ColumnSpec::required("id", "nodeid node junctionid junction osmid"), LAT, LON];
const ROADS: [ColumnSpec; 3] = [
    ColumnSpec::required("source", "sourceid from fromid fromnode fromnodeid src start startnode startnodeid node1 u"),
    ColumnSpec::required("target", "targetid to toid tonode tonodeid dst end endnode endnodeid node2 v"),
    ColumnSpec::required("length", "lengthm lengthmetres lengthmeters distance distancem metres meters"),
];

/// Reads the friendships, places, roads, names and aliases of a data folder. Each may be missing. With no places
/// file, the places are those that check-ins name.
///
/// What looks wrong but can be read, such as places far from any road, is logged as a `tracing` warning.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let dir = dir.path();
/// std::fs::write(dir.join("friendships.csv"), "source,target\nana,ben\n")?;
/// std::fs::write(dir.join("places.csv"), "id,lat,lon,keywords\nquay,43.73,7.42,burger\nhill,43.74,7.42,tea\n")?;
///
/// let network = regulars::load_network(dir, &regulars::ReadOptions::default())?;
/// assert_eq!(network.distance_m("quay", "hill").map(f64::round), Some(1112.0));
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
pub fn load_network(dir: impl AsRef<Path>, options: &ReadOptions) -> Result<Network, FileError> {
    let dir = dir.as_ref();
    let observer = &options.observer;
    // A file that fails is offered to the observer like a row, so that `check` goes on to the next.
    let carry_on = |result: Result<(), FileError>| result.or_else(|error| observer.bad_file(error));
    let mut builder = NetworkBuilder::folding_ids(options.visits.folding);
    let (mut junctions, mut places) = (Positions::default(), Positions::default());
    let place_files = find_table(dir, "places", options)?;
    if place_files.is_empty() {
        builder.take_any_place();
        let FileError { problem, .. } = missing_table(dir, "places");
        options
            .warn(dir, format!("the places are those that check-ins name, with no keywords or positions: {problem}"));
    }
    carry_on(read_roads(dir, options, &mut builder, &mut junctions))?;
    let mut add_place = |place: Place| {
        places.0.extend(place.known_position());
        builder.place(place)
    };
    for path in &place_files {
        carry_on(read_place_rows(path, options, &mut add_place))?;
    }
    carry_on(read_user_names(dir, options, &mut builder))?;
    let mut friendships = Ok(());
    let mut network = builder.build_while(|builder| {
        friendships = match find_table(dir, "friendships", options) {
            Ok(paths) if paths.is_empty() => {
                options.warn(dir, NO_FRIENDSHIPS);
                Ok(())
            }
            Ok(paths) => read_friendships(&paths, options, builder),
            Err(error) => Err(error),
        };
    });
    carry_on(friendships)?;
    carry_on(add_aliases(dir, options, &mut network))?;
    let path = name_of_all(&place_files);
    if let Some(problem) = places.median().and_then(|places| looks_swapped(places, junctions.median())) {
        options.warn(&path, format!("lat and lon look swapped: {problem}; check the column headings"));
    }
    warn_of_far_places(&network, &path, options);
    Ok(network)
}

/// A network with the folder's places and names alone, which is quick to read.
pub(crate) fn load_names(dir: &Path, options: &ReadOptions) -> Result<Network, FileError> {
    let mut builder = NetworkBuilder::folding_ids(options.visits.folding);
    for path in find_table(dir, "places", options)? {
        read_place_rows(&path, options, |place| builder.place(Place { node: None, ..place }))?;
    }
    read_user_names(dir, options, &mut builder)?;
    let mut network = builder.build();
    add_aliases(dir, options, &mut network)?;
    Ok(network)
}

fn add_aliases(dir: &Path, options: &ReadOptions, network: &mut Network) -> Result<(), FileError> {
    let IdAliases { users, places } = IdAliases::read(dir, options)?;
    network.add_aliases(&users, &places).map_err(|error| FileError::new(dir, error))
}

/// Reads the network and the check-ins of a data folder, side by side.
pub(crate) fn load_folder(dir: &Path, options: &ReadOptions) -> Result<(Network, History), FileError> {
    let (paths, options) = (require_table(dir, "checkins", options)?, &options.for_folder(dir));
    // On a thread of its own, so that the pool's threads are free to prepare the network.
    let (network, history) = std::thread::scope(|scope| {
        let history = scope.spawn(|| History::read(&paths, options));
        (load_network(dir, options), history.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let (mut network, history) = (network?, history?);
    review_check_ins(&history, &mut network, &paths, options);
    Ok((network, history))
}

/// Warns of what looks wrong in the check-ins, and gives their places to a network that has no list of its own.
pub(crate) fn review_check_ins(history: &History, network: &mut Network, paths: &[PathBuf], options: &ReadOptions) {
    if network.keywords.takes_any_place() {
        history.slice(0..history.len()).for_each(|check_in| network.expect_place(&check_in.place));
    }
    warn_of_check_ins(history, network, &name_of_all(paths), options);
}

fn read_roads(
    dir: &Path,
    options: &ReadOptions,
    builder: &mut NetworkBuilder,
    positions: &mut Positions,
) -> Result<(), FileError> {
    if find_table(dir, "road_nodes", options)?.is_empty() && find_table(dir, "road_edges", options)?.is_empty() {
        return Ok(());
    }
    for path in require_table(dir, "road_nodes", options)? {
        let mut table = Table::open(&path, &JUNCTIONS, options)?;
        let [id, lat, lon] = JUNCTIONS.map(|column| table.column(column.name));
        table.each_row(|row| builder.junction(row.id(id)?, positions.add(position(row, lat, lon)?)))?;
    }
    for path in require_table(dir, "road_edges", options)? {
        let mut table = Table::open(&path, &ROADS, options)?;
        let [source, target, length] = ROADS.map(|column| table.column(column.name));
        let lengths = LargeNumbers::new(length);
        table.each_row(|row| builder.road(row.id(source)?, row.id(target)?, lengths.read(row)?))?;
    }
    Ok(())
}

/// Gathers positions, to find their median.
#[derive(Default)]
struct Positions(Vec<Position>);

impl Positions {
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
