//! OpenStreetMap extracts.
//!
//! A way lists its nodes by id, and a relation its ways. The file is therefore read three times, from relations down
//! to nodes, and each reading keeps only what the one before asked for. Memory follows the roads and places, not the
//! far more numerous buildings. The order of the file does not matter.

use std::io::BufReader;
use std::path::Path;

use foldhash::HashMap;
use osmpbf::{BlobDecode, BlobError, BlobReader, Element, ErrorKind, RelMemberType};

use super::osm_compression::compression_of;
use super::osm_tags::{Label, Tags, Use, is_road, use_of, value};
use super::places::PlacesFile;
use super::streets::{RoadFiles, on_network};
use super::{ImportJob, Report};
use crate::data::bytes::open_bytes;
use crate::data::folder::writer::WriteError;
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{Position, quoted};

/// How many nodes of an outline are enough to find its middle.
const OUTLINE_NODES: usize = 16;

const KNOWN_FEATURES: [&str; 3] = ["OsmSchema-V0.6", "DenseNodes", "LocationsOnWays"];

/// What to take from an extract.
#[derive(Clone, Copy)]
pub struct OsmLayers {
    pub roads: bool,
    pub places: bool,
}

/// Latitude and longitude in ten-millionths of a degree, as the map stores them.
type Fixed = [i32; 2];

/// A place that is drawn as a building or an area.
struct Outline {
    id: String,
    label: Label,
    nodes: Vec<i64>,
}

/// Writes roads and places.
pub fn osm(path: &Path, parts: OsmLayers, job: ImportJob) -> Result<Report, WriteError> {
    let mut roads = parts.roads.then(|| RoadFiles::new(&job.out)).transpose()?;
    let mut places = parts.places.then(|| PlacesFile::new(&job)).transpose()?;
    let mut extract = Extract { path, options: &job.options, kinds: Vec::new() };
    let mut map = Map { parts, report: Report::default(), outlines: vec![], segments: vec![], nodes: vec![] };
    let members = map.read_relations(&mut extract)?;
    map.read_ways(&mut extract, &members)?;
    map.read_nodes(&mut extract, places.as_mut())?;
    places.iter_mut().try_for_each(|places| map.write_outlines(places))?;
    roads.iter_mut().try_for_each(|roads| map.write_roads(roads))?;

    let mut report = map.report;
    let mut files: Vec<_> = roads.into_iter().flat_map(|roads| roads.finish(&mut report)).collect();
    files.extend(places.map(|places| places.finish(&mut report)));
    if report.kept.values().all(|&count| count == 0) {
        return Err(FileError::new(path, "holds no road or place to add; check the extract's area and filters").into());
    }
    job.out.commit(files)?;
    Ok(report)
}

#[derive(Clone, Copy)]
enum ElementKind {
    Node = 1,
    Way = 2,
    Relation = 4,
}

struct Extract<'a> {
    path: &'a Path,
    options: &'a ReadOptions,
    /// The kinds of element in each block, once it has been seen, so that later readings skip the others.
    kinds: Vec<u8>,
}

impl Extract<'_> {
    /// Hands each element of one kind to `take`, with its tags.
    fn each(
        &mut self,
        kind: ElementKind,
        mut take: impl FnMut(&Element, &Tags) -> Result<(), WriteError>,
    ) -> Result<(), WriteError> {
        let refuse = |problem: &str| FileError::new(self.path, problem);
        let damaged = |error| refuse(&format!("{error}; give a whole OpenStreetMap extract in the .osm.pbf format"));
        let bytes = BufReader::new(open_bytes(self.path, self.options)?);
        if !self.path.is_file() {
            return Err(refuse("an extract is read three times, so give a file and not a pipe or a folder").into());
        }
        for (number, blob) in BlobReader::new(bytes).enumerate() {
            let blob = blob.map_err(damaged)?;
            match self.kinds.get(number) {
                Some(kinds) if kinds & kind as u8 == 0 => continue,
                Some(_) => {}
                None => self.kinds.push(0),
            }
            let undecodable = |error: osmpbf::Error| match compression_of(self.path, number) {
                Some(name) if matches!(error.kind(), ErrorKind::Blob(BlobError::Empty)) => refuse(&format!(
                    "is compressed with {name}, and only zlib is read; convert it with `osmium cat FILE -o NEW.osm.pbf`"
                )),
                _ => damaged(error),
            };
            let block = match blob.decode().map_err(undecodable)? {
                BlobDecode::OsmData(block) => block,
                BlobDecode::OsmHeader(header) if header.required_features().iter().any(|f| f.starts_with("Hist")) => {
                    return Err(refuse("holds the map's edit history; give an extract of the map as it is").into());
                }
                // The format requires a reader to refuse a file that needs a feature it does not know.
                BlobDecode::OsmHeader(header) => {
                    match header.required_features().iter().find(|it| !KNOWN_FEATURES.contains(&it.as_str())) {
                        Some(feature) => {
                            let problem = format!("requires the feature {}, which is not known", quoted(feature));
                            return Err(refuse(&format!("{problem}; give an ordinary extract")).into());
                        }
                        None => continue,
                    }
                }
                BlobDecode::Unknown(_) => continue,
            };
            let mut tags = Vec::new();
            for element in block.elements() {
                let found = match element {
                    Element::Node(_) | Element::DenseNode(_) => ElementKind::Node,
                    Element::Way(_) => ElementKind::Way,
                    Element::Relation(_) => ElementKind::Relation,
                };
                self.kinds[number] |= found as u8;
                if found as u8 == kind as u8 {
                    tags.clear();
                    match &element {
                        Element::Node(node) => tags.extend(node.tags()),
                        Element::DenseNode(node) => tags.extend(node.tags()),
                        Element::Way(way) => tags.extend(way.tags()),
                        Element::Relation(relation) => tags.extend(relation.tags()),
                    }
                    take(&element, &tags)?;
                }
            }
        }
        Ok(())
    }
}

/// What has been gathered so far.
struct Map {
    parts: OsmLayers,
    report: Report,
    outlines: Vec<Outline>,
    /// Roads, from node to node.
    segments: Vec<[i64; 2]>,
    /// The nodes that outlines and segments name, sorted by id, each with its position once that is found.
    nodes: Vec<(i64, Option<Fixed>)>,
}

impl Map {
    fn label(&mut self, tags: &Tags) -> Option<Label> {
        match (self.parts.places && !tags.is_empty()).then(|| use_of(tags))? {
            Use::Place(label) => return Some(label),
            Use::Fixture => self.report.skip("benches, back gardens and other things that nobody checks in at", 1),
            Use::Other => {}
        }
        None
    }

    /// Returns, for each way that bounds a place, the outlines that it is part of.
    fn read_relations(&mut self, extract: &mut Extract) -> Result<HashMap<i64, Vec<usize>>, WriteError> {
        let mut members: HashMap<_, Vec<_>> = HashMap::default();
        extract.each(ElementKind::Relation, |element, tags| {
            if let Element::Relation(relation) = element
                && matches!(value(tags, "type"), Some("multipolygon" | "building"))
                && let Some(label) = self.label(tags)
            {
                for way in relation.members().filter(|member| member.member_type == RelMemberType::Way) {
                    members.entry(way.member_id).or_default().push(self.outlines.len());
                }
                self.outlines.push(Outline { id: format!("r{}", relation.id()), label, nodes: Vec::new() });
            }
            Ok(())
        })?;
        Ok(members)
    }

    fn read_ways(&mut self, extract: &mut Extract, members: &HashMap<i64, Vec<usize>>) -> Result<(), WriteError> {
        extract.each(ElementKind::Way, |element, tags| {
            let Element::Way(way) = element else { return Ok(()) };
            let mut outlines = members.get(&way.id()).cloned().unwrap_or_default();
            if let Some(label) = self.label(tags) {
                outlines.push(self.outlines.len());
                self.outlines.push(Outline { id: format!("w{}", way.id()), label, nodes: Vec::new() });
            }
            let is_road = self.parts.roads && is_road(tags);
            if !is_road && outlines.is_empty() {
                return Ok(());
            }
            let nodes: Vec<_> = way.refs().collect();
            // A closed way ends where it began, and that corner must not count twice.
            let corners = &nodes[usize::from(nodes.len() > 1 && nodes.first() == nodes.last())..];
            for outline in outlines {
                self.outlines[outline].nodes.extend(corners.iter().step_by(corners.len() / OUTLINE_NODES + 1));
            }
            if is_road {
                self.segments.extend(nodes.windows(2).map(|ends| [ends[0].min(ends[1]), ends[0].max(ends[1])]));
            }
            // Some extracts put positions on the ways, and leave out the nodes.
            let located = way.node_locations().map(|at| Some([at.decimicro_lat(), at.decimicro_lon()]));
            self.nodes.extend(nodes.into_iter().zip(located.chain(std::iter::repeat(None))));
            Ok(())
        })?;
        self.nodes.sort_unstable();
        self.nodes.dedup_by_key(|(id, _)| *id);
        self.nodes.shrink_to_fit();
        Ok(())
    }

    fn read_nodes(&mut self, extract: &mut Extract, mut places: Option<&mut PlacesFile>) -> Result<(), WriteError> {
        extract.each(ElementKind::Node, |element, tags| {
            let (id, fixed) = match element {
                Element::Node(node) => (node.id(), [node.decimicro_lat(), node.decimicro_lon()]),
                Element::DenseNode(node) => (node.id, [node.decimicro_lat(), node.decimicro_lon()]),
                _ => return Ok(()),
            };
            if let Ok(index) = self.nodes.binary_search_by_key(&id, |(id, _)| *id) {
                self.nodes[index].1 = Some(fixed);
            }
            match (self.label(tags), places.as_mut(), position(fixed)) {
                (Some(label), Some(places), Some(at)) => {
                    places.add(&format!("n{id}"), at, &label.keywords, &label.name)
                }
                _ => Ok(()),
            }
        })
    }

    /// A node's position in `nodes` and on the Earth, unless the extract cut it off.
    fn find(&self, id: i64) -> Option<(u32, Fixed)> {
        let index = self.nodes.binary_search_by_key(&id, |(id, _)| *id).ok()?;
        Some((index as u32, self.nodes[index].1.filter(|fixed| position(*fixed).is_some())?))
    }

    fn write_outlines(&mut self, places: &mut PlacesFile) -> Result<(), WriteError> {
        for Outline { id, label, nodes } in std::mem::take(&mut self.outlines) {
            let corners: Vec<_> = nodes.iter().filter_map(|&node| self.find(node)).collect();
            let sum = |axis: usize| corners.iter().map(|(_, fixed)| i64::from(fixed[axis])).sum::<i64>();
            let mean = |axis| sum(axis).checked_div(corners.len() as i64).map(|mean| mean as i32);
            match mean(0).zip(mean(1)).and_then(|middle| position(middle.into())) {
                Some(middle) => places.add(&id, middle, &label.keywords, &label.name)?,
                None => self.report.skip("places whose outline lies outside the extract", 1),
            }
        }
        Ok(())
    }

    fn write_roads(&mut self, files: &mut RoadFiles) -> Result<(), WriteError> {
        let mut segments = std::mem::take(&mut self.segments);
        segments.retain(|[a, b]| a != b);
        segments.sort_unstable();
        segments.dedup();
        let roads: Vec<_> = segments.iter().filter_map(|&[a, b]| Some([self.find(a)?.0, self.find(b)?.0])).collect();
        self.report.skip("road segments that leave the extract", segments.len() - roads.len());
        drop(segments);
        let node = |index: u32| {
            let (id, fixed) = self.nodes[index as usize];
            (id, degrees(fixed.unwrap_or_default()))
        };
        let kept = on_network(self.nodes.len(), &roads, |index| node(index).1);
        for (id, at) in (0..kept.len() as u32).filter(|&index| kept[index as usize]).map(node) {
            files.junction(&id, at)?;
        }
        for road in roads {
            match kept[road[0] as usize] {
                true => files.road(road.map(node))?,
                false => self.report.skip("road segments in scraps that join no other road", 1),
            }
        }
        Ok(())
    }
}

fn degrees([lat, lon]: Fixed) -> Position {
    Position { lat: f64::from(lat) / 1e7, lon: f64::from(lon) / 1e7 }
}

/// Tools mark an unknown position by one that is out of range.
fn position(fixed: Fixed) -> Option<Position> {
    Some(degrees(fixed)).filter(|position| position.validate().is_ok())
}
