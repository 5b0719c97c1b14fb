//! `regulars discover`: the largest communities in a data folder, with no seed.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use crate::cli::args::{EngineArgs, ReadArgs, required};
use crate::cli::config::Layered;
use crate::cli::offline::AtArgs;
use crate::cli::output::{self, Format, SheetFormat};
use crate::cli::words;
use crate::data::export::group_sheet;
use crate::data::{self};
use crate::engine::analysis::discover::{DEFAULT_WORK, Discovered, Discovery, Request, discover};
use crate::engine::model::{Answer, Time};
use crate::engine::monitor::Monitor;
use crate::engine::network::Network;

/// How many members and places are named to a person before the rest are counted.
const IDS_SHOWN: usize = 12;

/// List the largest communities at some places, and suggest a query that watches every group
#[derive(Args)]
#[command(after_help = "Example:\n  regulars discover --data city --keywords coffee,bakery --min-user-visits 3")]
pub(crate) struct DiscoverArgs {
    /// Each place has one of these; '*' matches any place
    #[arg(long, value_name = "WORD,...", value_delimiter = ',', required_unless_present = "places")]
    keywords: Vec<String>,
    /// Only these places count; --keywords may then be left out
    #[arg(long, value_name = "ID,...", value_delimiter = ',')]
    places: Vec<String>,
    /// Suggest a query that finds the groups of each place on its own
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    each_place: Option<bool>,
    /// The most communities to list, up to 100 [default: 10]
    #[arg(long, value_name = "N")]
    limit: Option<u32>,
    /// What the queries' ids start with [default: the first keyword]
    #[arg(long, value_name = "PREFIX")]
    id: Option<String>,
    /// Print only the queries, as a file that --queries can read
    #[arg(long, conflicts_with = "format")]
    queries_only: bool,
    /// Print only the suggested query for every group, as a file that --queries can read
    #[arg(long, conflicts_with_all = ["format", "queries_only"])]
    suggestion_only: bool,
    /// How communities are written
    #[arg(long, default_value = "auto")]
    format: SheetFormat,
    /// The steps to spend on trying seeds, after which the best so far are listed
    #[arg(long, value_name = "STEPS", default_value_t = DEFAULT_WORK, value_parser = clap::value_parser!(u64).range(1..))]
    work: u64,
    #[command(flatten)]
    at: AtArgs,
    #[command(flatten)]
    settings: Layered<DiscoverSettings>,
    #[command(flatten)]
    fields: QueryFields,
}

#[derive(Args)]
struct DiscoverSettings {
    /// The data folder
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    read: ReadArgs,
}

/// The optional fields of a query.
#[derive(Args)]
#[command(next_help_heading = "What makes a community")]
struct QueryFields {
    /// Members are connected by friendships that each lie in k - 2 triangles; the suggestion chooses its own [default: 3]
    #[arg(long, value_name = "N")]
    k: Option<u32>,
    /// Each member is within this many friendships of the seed [default: 3]
    #[arg(long, value_name = "N")]
    max_hops: Option<u32>,
    /// The seed's influence on each member is at least this [default: 0]
    #[arg(long, value_name = "0..1", value_parser = number_or_text)]
    min_influence: Option<Value>,
    /// The topic whose influences count, in place of the general ones
    #[arg(long)]
    topic: Option<String>,
    /// Each member's visits add up to at least this, or to a share of the largest such as 40% [default: 1]
    #[arg(long, value_name = "VISITS", value_parser = number_or_text)]
    min_user_visits: Option<Value>,
    /// A member needs only this many to stay [default: as many as to join; in the suggestion, a third of that]
    #[arg(long, value_name = "VISITS", value_parser = number_or_text)]
    stay_visits: Option<Value>,
    /// Each place's visiting members average at least this, or a share of the largest [default: 1]
    #[arg(long, value_name = "VISITS", value_parser = number_or_text)]
    min_place_visits: Option<Value>,
    /// Each member's mean distance to each place is at most this [default: no limit]
    #[arg(long, value_name = "METRES", value_parser = number_or_text)]
    max_distance_m: Option<Value>,
    /// How far back visits count; the suggestion chooses its own [default: 30d]
    #[arg(long, value_name = "DURATION")]
    window: Option<String>,
    /// Whether members and places must be connected through visits [default: true]
    #[arg(long, value_name = "BOOL")]
    shared_places: Option<bool>,
}

/// Leaves it to the query's own reader to say what is wrong with a value.
fn number_or_text(text: &str) -> Result<Value, std::convert::Infallible> {
    Ok(text.parse().ok().filter(|number: &f64| number.is_finite()).map_or_else(|| json!(text), |number| json!(number)))
}

pub(crate) fn run(args: DiscoverArgs) -> anyhow::Result<()> {
    let it = &args.fields;
    let listed = |ids: &[String]| if ids.is_empty() { Value::Null } else { json!(ids) };
    let request = Request::from_json(&json!({
        "id": args.id, "keywords": listed(&args.keywords), "places": listed(&args.places),
        "each_place": args.each_place, "limit": args.limit, "k": it.k, "max_hops": it.max_hops,
        "min_influence": it.min_influence, "topic": it.topic, "min_user_visits": it.min_user_visits,
        "min_place_visits": it.min_place_visits, "max_distance_m": it.max_distance_m, "window": it.window,
        "shared_places": it.shared_places, "stay_visits": it.stay_visits,
    }))?;
    let window = request.template.window;
    let DiscoverSettings { data, engine, read } = args.settings.resolve()?;
    let (network, history) = data::load_folder(&required(data, "data")?, &read.options()?)?;
    let mut monitor = Monitor::new(network, engine.options(window));
    let at = args.at.fill_with_all(&mut monitor, history, Some(window))?;
    monitor.keep_counts(window);

    let discovery = discover(&monitor, &request, args.work)?;
    let format = if args.queries_only || args.suggestion_only {
        Format::Json
    } else {
        args.format.unless_csv().unwrap_or(Format::Json)
    };
    if args.format == SheetFormat::Csv {
        output::write(group_sheet::header().as_bytes())?;
    } else if !discovery.communities.is_empty() && format.is_words() {
        output::note(format_args!("The largest communities at {}", output::time_in_words(at)));
    }
    for (community, rank) in discovery.communities.iter().zip(1..) {
        if args.queries_only {
            format.print(&community.query, String::new)?;
        } else if args.format == SheetFormat::Csv {
            output::write(group_sheet::row(&as_answer(community, at), monitor.network()).as_bytes())?;
        } else if !args.suggestion_only {
            format.print(community, || in_words(community, rank, monitor.network()))?;
        }
    }
    discovery.warnings.iter().for_each(output::warn);
    if !discovery.complete && !args.suggestion_only {
        output::note("Not every seed was ruled out, so there may be larger ones. More --work or --budget may tell.");
    }
    if discovery.communities.is_empty() {
        output::note(advice(&discovery));
    }
    match &discovery.suggestion {
        Some(suggestion) if args.suggestion_only => {
            output::note(format_args!("Every group, {}. {}", suggestion.description, suggestion.left_out.description));
            format.print(&suggestion.query, String::new)?;
        }
        // Programs read standard output as a list of communities.
        Some(suggestion) => output::note(format_args!(
            "To watch every group, {}. {}\n  query: {}",
            suggestion.description,
            suggestion.left_out.description,
            json!(suggestion.query)
        )),
        None if args.suggestion_only => anyhow::bail!("no thresholds that were tried give a group"),
        None => {}
    }
    Ok(())
}

/// Why there is no community, and what would give one.
fn advice(discovery: &Discovery) -> String {
    let Some(ending) = &discovery.ended_by else { return "No community was found.".to_owned() };
    let mut lines = vec![format!("No community was found, because of {}: {}.", ending.rule.name(), ending.reason)];
    if !discovery.relaxations.is_empty() {
        lines.push("There are communities".to_owned());
    }
    lines.extend(discovery.relaxations.iter().map(|relaxation| format!("  {}", relaxation.description)));
    lines.join("\n")
}

fn as_answer(community: &Discovered, at: Time) -> Answer {
    let Discovered { seed, users, places, optimal, upper_bound, query } = community.clone();
    Answer { users, places, optimal, upper_bound, seed: Some(seed), ..Answer::empty(query.id, at) }
}

fn in_words(community: &Discovered, rank: usize, names: &Network) -> String {
    let Discovered { seed, users, places, optimal, upper_bound, query } = community;
    format!(
        "{rank}. around {}: {}\n  who:   {}\n  where: {}\n  query: {}",
        words::user(seed, names),
        output::size(users.len(), places.len(), *optimal, *upper_bound),
        words::users(users, IDS_SHOWN, names),
        words::places(places, IDS_SHOWN, names),
        output::printable(&json!(query).to_string()),
    )
}
