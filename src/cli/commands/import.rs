//! `regulars import`: public formats into a data folder.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use indicatif::HumanCount;

use crate::cli::args::{OutArgs, ReadArgs};
use crate::cli::output::{self, Format};
use crate::data::find_table;
use crate::data::import::{self, ImportJob, OsmLayers, Report};

/// Turn a map or a public data set into the files of a data folder
#[derive(Args)]
#[command(after_help = "Example:\n  regulars import osm monaco.osm.pbf --out monaco")]
pub(crate) struct ImportArgs {
    #[command(subcommand)]
    source: Source,
}

#[derive(Subcommand)]
enum Source {
    /// Roads, and places with keywords, from an OpenStreetMap extract
    #[command(after_help = "Example:\n  regulars import osm monaco.osm.pbf --only roads --out my-data")]
    Osm {
        /// The .osm.pbf file
        file: PathBuf,
        /// Take just one part, as when the folder has places of its own
        #[arg(long, value_name = "PART")]
        only: Option<Part>,
        #[command(flatten)]
        target: Target,
    },
    /// Check-ins, places and friendships from SNAP's Gowalla or Brightkite
    #[command(after_help = "Example:
  regulars import snap --checkins loc-gowalla_totalCheckins.txt.gz --edges loc-gowalla_edges.txt.gz --out gowalla")]
    Snap {
        /// Lines of user, time, latitude, longitude and place
        #[arg(long, value_name = "FILE")]
        checkins: PathBuf,
        /// Lines of two users
        #[arg(long, value_name = "FILE")]
        edges: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Check-ins, and places with their category, from Foursquare's TSMC 2014 files
    #[command(after_help = "Example:\n  regulars import tsmc dataset_TSMC2014_NYC.txt --out nyc")]
    Tsmc {
        /// The New York or the Tokyo file
        file: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Roads from the node and edge lists of the California road network
    #[command(
        after_help = "Example:\n  regulars import california --nodes cal.cnode --edges cal.cedge --out california"
    )]
    California {
        /// Lines of node, longitude and latitude
        #[arg(long, value_name = "FILE")]
        nodes: PathBuf,
        /// Lines of edge, start node, end node and length
        #[arg(long, value_name = "FILE")]
        edges: PathBuf,
        /// Points of interest: lines of category, longitude and latitude
        #[arg(long, value_name = "FILE")]
        places: Option<PathBuf>,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
enum Part {
    Roads,
    Places,
}

#[derive(Args)]
struct Target {
    #[command(flatten)]
    out: OutArgs,
    /// Add places to the folder's places file, whose own rows stand
    #[arg(long)]
    add_places: bool,
    /// The code page of input that is neither Unicode nor Windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// How the summary is written
    #[arg(long, default_value = "auto")]
    format: Format,
}

pub(crate) fn run(ImportArgs { source }: ImportArgs) -> anyhow::Result<()> {
    let (Source::Osm { target, .. }
    | Source::Snap { target, .. }
    | Source::Tsmc { target, .. }
    | Source::California { target, .. }) = &source;
    let options = ReadArgs { encoding: target.encoding.clone(), ..ReadArgs::default() }.options()?;
    let job = ImportJob { out: target.out.open()?, add_places: target.add_places, options };
    let report = match &source {
        Source::Osm { file, only, .. } => {
            let parts = OsmLayers { roads: *only != Some(Part::Places), places: *only != Some(Part::Roads) };
            import::osm(file, parts, job)?
        }
        Source::Snap { checkins, edges, .. } => import::snap(checkins, edges, job)?,
        Source::Tsmc { file, .. } => import::tsmc(file, job)?,
        Source::California { nodes, edges, places, .. } => import::california(nodes, edges, places.as_deref(), job)?,
    };
    target.format.print(&report, || in_words(&report))?;
    match source {
        Source::Osm { .. } => output::note("Map data © OpenStreetMap contributors, under the Open Database License."),
        Source::Snap { .. } => output::note(r#"These places have no keywords, so give queries "keywords":["*"]."#),
        _ => {}
    }
    let lacks =
        |table: &&str| find_table(&target.out.out, table, &Default::default()).is_ok_and(|files| files.is_empty());
    let lacking: Vec<_> = ["friendships", "places", "checkins"].into_iter().filter(lacks).collect();
    if !lacking.is_empty() {
        output::note(format_args!("To query this folder, add {}.csv.", lacking.join(".csv and ")));
    }
    if lacking == ["friendships"] {
        output::note("`regulars companions` can infer friendships from the check-ins.");
    }
    Ok(())
}

fn in_words(report: &Report) -> String {
    let mut lines = Vec::new();
    for (heading, counts) in [("Kept", &report.kept), ("Left out", &report.skipped)] {
        lines.extend((!counts.is_empty()).then(|| heading.to_owned()));
        lines.extend(
            counts.iter().map(|(what, &count)| format!("{:>12}  {what}", HumanCount(count as u64).to_string())),
        );
    }
    lines.extend(report.bad_rows.iter().map(|row| format!("{:>12}  {}", "such as", output::printable(row))));
    lines.join("\n")
}
