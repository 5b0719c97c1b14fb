//! The daemon on a real broker, each figure beside its baseline.
//!
//! `cargo bench --bench kafka -- --release PATH` measures staying current, beside an earlier binary, in about a quarter
//! of an hour: [`live`] has the method. `-- --help` lists the other parts. It needs Linux, Java and Maven, 6 GB of memory
//! and 3 GB of scratch space. The broker and the load share the machine with the daemon.

mod groups;
#[path = "../../tests/broker/harness/mod.rs"]
pub mod harness;
mod live;
mod members;
mod probes;
mod process;
#[path = "../support/shapes.rs"]
mod shapes;
mod starts;

use clap::{Parser, ValueEnum};
use regulars::internal::{City, CitySize, end_of_history};

#[derive(Parser)]
struct Args {
    /// What to measure with every query of the city [default: all four, unless --also is given]
    parts: Vec<live::Part>,
    /// Other parts. They have fixed sizes, and run $TEST_BINARY or else the binary built with this benchmark
    #[arg(long, value_name = "PART", value_delimiter = ',')]
    also: Vec<OtherPart>,
    #[command(flatten)]
    live: live::Settings,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(ValueEnum, Clone, Copy)]
enum OtherPart {
    /// Catching up and starting, on the paper's default set
    Paper,
    /// The same on the city, and cheap queries' latency against the load
    City,
    /// One query for every group
    Groups,
    /// The same with `stay_visits` and member events, against without
    Members,
}

fn main() {
    let Args { mut parts, also, live, .. } = Args::parse();
    if parts.is_empty() && also.is_empty() {
        parts = live::Part::value_variants().to_vec();
    }
    if !parts.is_empty() {
        live::table(&parts, &live);
    }
    if also.is_empty() {
        return;
    }
    let city = City::new(CitySize::large(), 1);
    // This comes first, because it also warms up the broker.
    let echo = probes::echo(&mut city.check_ins(end_of_history()));
    println!("\n| Work | Baseline | Measured |\n|---|---|---|");
    for part in also {
        match part {
            OtherPart::Paper => starts::paper(),
            OtherPart::City => starts::city_rows(&city, echo),
            OtherPart::Groups => groups::rows(&city),
            OtherPart::Members => members::rows(&city),
        }
    }
}
