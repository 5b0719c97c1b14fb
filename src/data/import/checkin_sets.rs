//! The public check-in sets: SNAP's Gowalla and Brightkite, and Foursquare's TSMC 2014.

use std::path::Path;

use foldhash::HashSet;

use super::places::PlacesFile;
use super::{ImportJob, Report};
use crate::data::folder::writer::{OutFile, WriteError};
use crate::data::table::{BLANKS, TimeColumn, position};

const SNAP: [&str; 5] = ["user", "time", "lat", "lon", "place"];
const TSMC: [&str; 8] = ["user", "place", "category_id", "category", "lat", "lon", "zone_offset", "time"];

/// Writes check-ins, places and friendships. The places have no keywords.
pub fn snap(check_ins: &Path, edges: &Path, job: ImportJob) -> Result<Report, WriteError> {
    let mut report = Report::default();
    let mut friendships = job.out.table("friendships", ["source", "target"])?;
    let [visits, places] = visits_and_places(check_ins, &SNAP, &job, &mut report)?;
    let mut pairs: HashSet<Box<str>> = HashSet::default();
    report.read(edges, (BLANKS, &["source", "target"]), &job.options, |row, report| {
        let (a, b) = (row.id(row.column("source"))?, row.id(row.column("target"))?);
        if a == b {
            report.skip("friendships with oneself", 1);
        } else if pairs.insert(format!("{}\t{}", a.min(b), a.max(b)).into()) {
            return Ok(friendships.row(&[&a, &b]));
        } else {
            report.skip("friendships listed again, as in the other direction", 1);
        }
        Ok(Ok(()))
    })?;
    report.keep("friendships", pairs.len());
    job.out.commit([visits, places, friendships])?;
    Ok(report)
}

/// Writes check-ins, and places with their category as keyword. The set has no friendships.
pub fn tsmc(path: &Path, job: ImportJob) -> Result<Report, WriteError> {
    let mut report = Report::default();
    let files = visits_and_places(path, &TSMC, &job, &mut report)?;
    job.out.commit(files)?;
    Ok(report)
}

/// Splits rows that each hold a check-in and its place.
fn visits_and_places(
    path: &Path,
    columns: &[&'static str],
    job: &ImportJob,
    report: &mut Report,
) -> Result<[OutFile; 2], WriteError> {
    let mut visits = job.out.table("checkins", ["user", "place", "time"])?;
    let mut places = PlacesFile::new(job)?;
    let (mut times, mut count) = (None, 0);
    report.read(path, (b'\t', columns), &job.options, |row, report| {
        let times = times.get_or_insert_with(|| TimeColumn::new(row.column("time"), row.column("date"), row));
        let (user, place, time) = (
            row.id(row.column("user"))?,
            row.id(row.column("place"))?,
            times.read(row, row.options.visits.usual_zone())?,
        );
        let position = position(row, row.column("lat"), row.column("lon"))?;
        let category = row.words(row.column("category"))?;
        if position.lat == 0.0 && position.lon == 0.0 {
            report.skip("check-ins with no position (0, 0)", 1);
            return Ok(Ok(()));
        }
        count += 1;
        Ok(places.add(place, position, category, "").and_then(|()| visits.row(&[&user, &place, &time])))
    })?;
    report.keep("check-ins", count);
    Ok([visits, places.finish(report)])
}
