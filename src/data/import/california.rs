//! The California road network of Li, Cheng, Hadjieleftheriou, Kollios and Teng, which the paper uses.

use std::path::Path;

use foldhash::HashMap;

use super::places::PlacesFile;
use super::streets::RoadFiles;
use super::{ImportJob, Report};
use crate::data::folder::writer::WriteError;
use crate::data::table::{BLANKS, Table, position};
use crate::engine::model::{FieldError, quoted};

/// Writes roads, and places if there is a list of points of interest.
///
/// The published lengths are in degrees, which are shorter east to west than north to south, so each road is
/// measured again from its ends.
pub fn california(nodes: &Path, edges: &Path, points: Option<&Path>, job: ImportJob) -> Result<Report, WriteError> {
    let mut report = Report::default();
    let mut roads = RoadFiles::new(&job.out)?;
    let mut places = points.map(|_| PlacesFile::new(&job)).transpose()?;
    let located = |row: &Table| position(row, row.column("lat"), row.column("lon"));
    let mut junctions: HashMap<Box<str>, _> = HashMap::default();
    report.read(nodes, (BLANKS, &["id", "lon", "lat"]), &job.options, |row, _| {
        let (id, position) = (row.id(row.column("id"))?, located(row)?);
        if junctions.contains_key(id) {
            return Err(FieldError::new("id", format!("{} is listed twice; keep one", quoted(id))));
        }
        junctions.insert(id.into(), position);
        Ok(roads.junction(&id, position))
    })?;
    report.read(edges, (BLANKS, &["id", "source", "target", "length"]), &job.options, |row, _| {
        let end = |name| {
            let id = row.id(row.column(name))?;
            let unknown = || FieldError::new(name, format!("{} is not in the list of nodes", quoted(id)));
            Ok::<_, FieldError>((id, *junctions.get(id).ok_or_else(unknown)?))
        };
        Ok(roads.road([end("source")?, end("target")?]))
    })?;
    if let Some((path, places)) = points.zip(places.as_mut()) {
        let mut number = 0;
        report.read(path, (BLANKS, &["category", "lon", "lat"]), &job.options, |row, _| {
            number += 1;
            Ok(places.add(&format!("poi{number}"), located(row)?, row.words(row.column("category"))?, ""))
        })?;
    }
    let files = roads.finish(&mut report).into_iter().chain(places.map(|places| places.finish(&mut report)));
    job.out.commit(files)?;
    Ok(report)
}
