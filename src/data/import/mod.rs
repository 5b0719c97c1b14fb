//! Turns public formats into the files of a data folder.
//!
//! Input is streamed. Memory holds only what is written: a place's id, or a junction's position.

mod california;
mod checkin_sets;
mod osm;
mod osm_compression;
mod osm_tags;
mod places;
mod report;
mod streets;

pub use california::california;
pub use checkin_sets::{snap, tsmc};
pub use osm::{OsmLayers, osm};
pub use report::Report;

use super::{OutFolder, ReadOptions};

/// Where an import goes, and how its input is read.
pub struct ImportJob {
    pub out: OutFolder,
    /// Whether places join those already in the folder.
    pub add_places: bool,
    pub options: ReadOptions,
}
