//! Where a GeoJSON feature stands.

use serde_json::Value;

use crate::engine::model::{Position, quoted};

/// How the names end of the coordinate systems that are in degrees of WGS 84, or within metres of it.
const IN_DEGREES: [&str; 5] = ["CRS84", ":4326", "/4326", ":4269", ":4258"];

/// A building or a park stands at the middle of its bounding box.
pub fn middle_of(geometry: &Value) -> Option<Position> {
    let mut points = Vec::new();
    add_points(geometry, &mut points);
    let range = |of: fn(&Position) -> f64| {
        Some((points.iter().map(of).reduce(f64::min)?, points.iter().map(of).reduce(f64::max)?))
    };
    let ((south, north), (west, east)) = (range(|it| it.lat)?, range(|it| it.lon)?);
    // An area that lies across the 180th meridian is cut in two there, and its box goes the short way round.
    let (first, last) = range(|it| it.lon.rem_euclid(360.0))?;
    let is_cut = east - west > 180.0 && east - west <= 360.0 && last - first < east - west;
    let lon = if is_cut { (first.midpoint(last) + 180.0).rem_euclid(360.0) - 180.0 } else { west.midpoint(east) };
    Some(Position { lat: south.midpoint(north), lon })
}

fn add_points(geometry: &Value, points: &mut Vec<Position>) {
    let degrees = |axis: usize| geometry[axis].as_f64().or_else(|| geometry[axis].as_str()?.parse().ok());
    if let (Some(lon), Some(lat)) = (degrees(0), degrees(1)) {
        points.push(Position { lat, lon });
    } else if let Some(parts) = geometry.as_array() {
        parts.iter().for_each(|part| add_points(part, points));
    } else if let Some(inner) = geometry.get("coordinates").or(geometry.get("geometries")) {
        add_points(inner, points);
    }
}

/// What is wrong, if the text around a collection's features names a coordinate system that is not in degrees.
pub fn problem_with_crs(text: &str) -> Option<String> {
    let value = text.split_once("\"crs\"")?.1.trim_start().strip_prefix(':')?;
    let crs = serde_json::Deserializer::from_str(value).into_iter::<Value>().next()?.ok()?;
    let name = crs["properties"]["name"].as_str().or(crs.as_str())?;
    (!IN_DEGREES.iter().any(|ending| name.ends_with(ending))).then(|| {
        format!("its `crs` is {}, and positions must be degrees; export it as WGS 84 (EPSG:4326)", quoted(name))
    })
}
