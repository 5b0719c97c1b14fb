//! `regulars generate`: a data folder and queries from a seed number.

use clap::{Args, ValueEnum, value_parser};

use crate::cli::args::OutArgs;
use crate::cli::error::BadInput;
use crate::cli::output;
use crate::data::generate::{City, CitySize, Paper, Spread, end_of_history};
use crate::engine::model::{Span, Time};

const PAPER_USERS: usize = 30_000;
const PAPER_QUERIES: usize = 100;

/// Write a made-up data folder, with queries
#[derive(Args)]
#[command(after_help = "Examples:\n  regulars generate --out city\n  regulars generate zipf --users 50000 --out skew")]
pub(crate) struct GenerateArgs {
    /// What to make
    #[arg(default_value = "city")]
    kind: Kind,
    #[command(flatten)]
    out: OutArgs,
    /// The same seed gives the same data
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many users [default: 300 in a city, 30000 in the paper's sets]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=10_000_000))]
    users: Option<u32>,
    /// How many queries [default: one for 200 users in a city and at least 10, 100 in the paper's sets]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(..=1_000_000))]
    query_count: Option<u32>,
    /// How many places a city has [default: one for 4 users, and at least 120]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(32..=5_000_000))]
    places: Option<u32>,
    /// How many check-ins a city has in 30 days, on average [default: 25 for each user, or 60 up to 1000 users]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    check_ins: Option<u32>,
    /// How long a city's history is [default: 30d]
    #[arg(long, value_name = "DURATION")]
    history: Option<Span>,
}

#[derive(ValueEnum, Clone, Copy)]
enum Kind {
    /// Streets, neighbourhoods, friend groups and habits
    City,
    /// The paper's set with all keywords equally common
    Uniform,
    /// The paper's set with Gaussian keywords
    Gaussian,
    /// The paper's skewed set, with Zipf 0.8 keywords
    Zipf,
}

pub(crate) fn run(args: GenerateArgs) -> anyhow::Result<()> {
    let or = |given: Option<u32>, default: usize| given.map_or(default, |number| number as usize);
    let spread = match args.kind {
        Kind::City => None,
        Kind::Uniform => Some(Spread::Uniform),
        Kind::Gaussian => Some(Spread::Gaussian),
        Kind::Zipf => Some(Spread::Zipf),
    };
    if spread.is_some() && (args.places.is_some() || args.check_ins.is_some() || args.history.is_some()) {
        return Err(BadInput("--places, --check-ins and --history are for a city; leave them out".into()).into());
    }
    let history = args.history.unwrap_or(Span::THIRTY_DAYS);
    let start = end_of_history().minus(history);
    let bar = output::progress("generating", history.as_micros().unsigned_abs());
    let progress = |time: Time| bar.set_position(time.as_micros().abs_diff(start.as_micros()));
    let out = args.out.open()?;
    let check_ins = if let Some(spread) = spread {
        let paper = Paper::new(or(args.users, PAPER_USERS), spread, args.seed);
        paper.write(out, or(args.query_count, PAPER_QUERIES), progress)?
    } else {
        let usual = CitySize::of(or(args.users, CitySize::demo().users));
        let size = CitySize {
            places: or(args.places, usual.places),
            check_ins: or(args.check_ins, usual.check_ins),
            queries: or(args.query_count, usual.queries),
            ..usual
        };
        City::new(size, args.seed).write(out, history, progress)?
    };
    drop(bar);
    let dir = args.out.out.display();
    output::note(format_args!("Wrote {dir}, with {}. Try:", output::count(check_ins, "check-in")));
    output::note(format_args!("  regulars query --data {dir} --queries {dir}/queries.jsonl"));
    Ok(())
}
