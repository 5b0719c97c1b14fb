//! The public items that release 0.2.0 added, each named with its signature. To lose one is to fail to compile.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::PathBuf;

use regulars::{
    Answer, Change, DissolveReason, FieldError, Monitor, Network, NetworkBuilder, NetworkUpdate, Options, Place, Query,
    ReadOptions, Span, Time, load_network, read_check_ins, read_queries,
};

use crate::fixture::RELEASES;
use crate::library::fields;

const _FIELDS_AND_VARIANTS: fn() = || {
    fields!(Answer {
        group_of: Option<String>, seed: Option<String>, split_from: Option<String>, merged_into: Option<String>
    });
    fields!(Change {
        left_because: BTreeMap<String, String>, group_of: Option<String>, seed: Option<String>,
        split_from: Option<String>, merged_into: Option<String>
    });
    fields!(Query { places: Vec<String>, follow: bool, each_place: bool });
    fields!(Place { name: Option<String> });
    let _ = DissolveReason::Merged;
    let _: fn(String, Option<String>) -> NetworkUpdate = NetworkUpdate::NameUser;
};

#[allow(clippy::type_complexity, dead_code)]
const _FUNCTIONS: fn() = || {
    type Checked<T> = Result<T, FieldError>;

    fn is_debug<T: std::fmt::Debug>() {}
    let _ = [is_debug::<Monitor>, is_debug::<Network>, is_debug::<NetworkBuilder>];

    let _: fn(&Change) -> bool = Change::touches_members;
    let _: fn(&mut NetworkBuilder, &str, &str) -> Checked<()> = NetworkBuilder::user_name;
    let _: [for<'a> fn(&'a Network, &str) -> Option<&'a str>; 2] = [Network::user_name, Network::place_name];
    let _: fn(&Monitor, &str) -> Vec<Answer> = Monitor::groups;
    let _: fn(&Monitor, &Query) -> Checked<Vec<Answer>> = Monitor::search_all;

    let _: [fn(ReadOptions, &str) -> Checked<ReadOptions>; 2] = [ReadOptions::keyword_separator, ReadOptions::keep];
    let _: fn(ReadOptions, &str, PathBuf) -> Checked<ReadOptions> = ReadOptions::table;
    let _: fn(ReadOptions, [&'static str; 1]) -> ReadOptions = ReadOptions::guests;
    let _: fn(ReadOptions, Span) -> ReadOptions = ReadOptions::one_visit_per;
    let _: fn(ReadOptions, bool) -> ReadOptions = ReadOptions::skip_bad_rows;
};

#[test]
fn a_program_written_against_the_release_gives_its_groups_and_names() -> Result<(), Box<dyn Error>> {
    let (release, options) = (RELEASES[1], ReadOptions::default());
    let mut monitor = Monitor::new(load_network(release.path("data"), &options)?, Options::default());
    let mut latest = Time::EPOCH;
    read_check_ins(release.path("data/checkins.csv"), &options, |check_in| {
        latest = latest.max(check_in.time);
        monitor.ingest([check_in]);
        Ok::<_, Box<dyn Error>>(())
    })?;
    monitor.advance(latest);

    let mut answers = Vec::new();
    for query in read_queries(release.path("queries.jsonl"))? {
        answers.extend(monitor.search_all(&query)?);
    }
    assert_eq!(serde_json::to_value(answers)?, serde_json::to_value(release.json_lines("answers.jsonl"))?);
    assert_eq!(monitor.network().user_name("ana"), Some("Ana"));
    assert_eq!(monitor.network().place_name("cafe"), Some("Corner Café"));
    Ok(())
}
