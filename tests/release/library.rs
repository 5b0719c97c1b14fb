//! Every public item of release 0.1.0, named with its signature. To lose one is to fail to compile.

use std::borrow::Cow;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use regulars::{
    Answer, Change, ChangeKind, CheckIn, Community, DissolveReason, FieldError, FileError, Friendship, IndexOptions,
    Intake, Monitor, Network, NetworkBuilder, NetworkUpdate, Options, Place, Plan, Position, Query, ReadOptions, Span,
    Threshold, Time, TopicInfluence, load_network, read_check_ins, read_queries,
};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::fixture::RELEASES;

/// Compiles only if each of the types meets the bounds.
macro_rules! implement {
    ($($type:ty),+ => $($bounds:tt)+) => {{
        fn meets_bounds<T: $($bounds)+>() {}
        $(meets_bounds::<$type>();)+
    }};
}

/// Compiles only if each field is public and has just this type.
macro_rules! fields {
    ($type:ty { $($field:ident: $field_type:ty),+ }) => {
        $(let _: fn($type) -> $field_type = |value| value.$field;)+
    };
}

pub(crate) use fields;

const _TRAITS: fn() = || {
    implement!(Time, Span => Debug + Copy + Ord + Hash + Display + FromStr<Err = FieldError>);
    implement!(Time, Span, Query, Answer, Community, Change, ChangeKind, DissolveReason =>
        Serialize + DeserializeOwned + JsonSchema);
    implement!(Threshold => Display + Serialize + JsonSchema);
    implement!(Answer, Community, Change, CheckIn<'static>, FieldError, FileError => Debug + Clone + Eq);
    implement!(ChangeKind, DissolveReason, Plan, Intake => Debug + Copy + Eq);
    implement!(Threshold, Position, IndexOptions => Debug + Copy + PartialEq);
    implement!(Query, Place, Friendship, TopicInfluence, NetworkUpdate, Options => Debug + Clone + PartialEq);
    implement!(Plan, Intake, Options, IndexOptions, NetworkBuilder, ReadOptions => Default);
    implement!(FieldError, FileError => Error);
    implement!(ReadOptions => Debug + Clone);
    implement!(Network => Clone);
    implement!(Duration => From<Span>);
    implement!(Monitor, Network, NetworkBuilder, ReadOptions => Send + Sync + Unpin);
    implement!(
        Answer, Change, ChangeKind, CheckIn<'static>, Community, DissolveReason, FieldError, FileError, Friendship,
        IndexOptions, Intake, NetworkUpdate, Options, Place, Plan, Position, Query, Span, Threshold, Time, TopicInfluence
        => Send + Sync + Unpin + UnwindSafe + RefUnwindSafe
    );
};

const _FIELDS: fn() = || {
    fields!(Answer {
        query: String, at: Time, users: Vec<String>, places: Vec<String>, optimal: bool, upper_bound: usize
    });
    fields!(Community { answer: Answer, seq: u64 });
    fields!(Change {
        version: u32, query: String, seq: u64, kind: ChangeKind, reason: Option<DissolveReason>, at: Time,
        users_added: Vec<String>, users_removed: Vec<String>, places_added: Vec<String>, places_removed: Vec<String>,
        user_count: usize, place_count: usize, optimal: bool, upper_bound: usize
    });
    fields!(CheckIn<'static> {
        user: Cow<'static, str>, place: Cow<'static, str>, time: Time, event_id: Option<Cow<'static, str>>
    });
    fields!(Query {
        id: String, user: String, keywords: Vec<String>, k: u32, max_hops: u32, min_influence: f64,
        topic: Option<String>, min_user_visits: Threshold, min_place_visits: Threshold, max_distance_m: Option<f64>,
        window: Span, shared_places: bool
    });
    fields!(Place { id: String, position: Position, keywords: Vec<String>, node: Option<String> });
    fields!(Friendship {
        source: String, target: String, influence: f64, reverse_influence: f64, topics: Vec<TopicInfluence>
    });
    fields!(FieldError { field: String, problem: String });
    fields!(FileError { path: PathBuf, line: Option<u64>, problem: String });
    fields!(Intake { kept: u64, late: u64, unknown_place: u64, too_old: u64, duplicate: u64, removed_user: u64 });
    fields!(Options { history: Span, budget: u64, plan: Plan, index: IndexOptions });
    fields!(IndexOptions { bipartite_weight: f64, social_weight: f64, spatial_weight: f64, stability_margin: f64 });
    // These two can be written as literals, so a new field would break a caller.
    let _: fn(f64, f64) -> Position = |lat, lon| Position { lat, lon };
    let _: fn(String, f64, f64) -> TopicInfluence =
        |topic, influence, reverse_influence| TopicInfluence { topic, influence, reverse_influence };
};

const _VARIANTS: fn() = || {
    let _ = [ChangeKind::Formed, ChangeKind::Changed, ChangeKind::Dissolved];
    let _ = [DissolveReason::NoCommunity, DissolveReason::QueryDeleted, DissolveReason::Budget];
    let _ = [Plan::Auto, Plan::Index, Plan::Grow];
    let _: [fn(f64) -> Threshold; 2] = [Threshold::Visits, Threshold::Percent];
    let _: fn(Friendship) -> NetworkUpdate = NetworkUpdate::SetFriendship;
    let _: fn(String, String) -> NetworkUpdate = NetworkUpdate::RemoveFriendship;
    let _: fn(Place) -> NetworkUpdate = NetworkUpdate::SetPlace;
    let _: [fn(String) -> NetworkUpdate; 2] = [NetworkUpdate::RemovePlace, NetworkUpdate::RemoveUser];
};

#[allow(clippy::type_complexity, dead_code)]
const _FUNCTIONS: fn() = || {
    type Checked<T> = Result<T, FieldError>;

    let _: Time = Time::EPOCH;
    let _: fn(i64) -> Option<Time> = Time::from_micros;
    let _: fn(Time) -> i64 = Time::as_micros;
    let _: [fn(Time, Span) -> Time; 2] = [Time::plus, Time::minus];
    let _: fn(i64) -> Option<Span> = Span::from_millis;
    let _: fn(Span) -> i64 = Span::as_micros;

    let _: fn(&'static str, String, Time) -> CheckIn<'static> = CheckIn::new;
    let _: fn(&'static str, String, [&'static str; 1]) -> Query = Query::new;
    let _: fn(String, &'static str, Vec<String>) -> Query = Query::new;
    let _: fn(&'static str, Position, Vec<String>) -> Place = Place::new;
    let _: fn(&'static str, String) -> Friendship = Friendship::new;

    let _: fn() -> NetworkBuilder = NetworkBuilder::new;
    let _: fn(&mut NetworkBuilder, &str, &str) -> Checked<()> = NetworkBuilder::friendship;
    let _: fn(&mut NetworkBuilder, &str, &str, Option<&str>, f64) -> Checked<()> = NetworkBuilder::influence;
    let _: fn(&mut NetworkBuilder, &str, Position) -> Checked<()> = NetworkBuilder::junction;
    let _: fn(&mut NetworkBuilder, &str, &str, f64) -> Checked<()> = NetworkBuilder::road;
    let _: fn(&mut NetworkBuilder, Place) -> Checked<()> = NetworkBuilder::place;
    let _: fn(NetworkBuilder) -> Network = NetworkBuilder::build;
    let _: fn(&Network, &str, &str) -> Option<f64> = Network::distance_m;

    let _: fn(Network, Options) -> Monitor = Monitor::new;
    let _: fn(&Monitor) -> &Network = Monitor::network;
    let _: fn(&Monitor) -> Option<Time> = Monitor::clock;
    let _: fn(&mut Monitor, Query) -> Checked<()> = Monitor::register;
    let _: fn(&mut Monitor, &str) -> bool = Monitor::unregister;
    let _: fn(&mut Monitor, Vec<CheckIn<'static>>) -> Intake = Monitor::ingest;
    let _: fn(&mut Monitor, NetworkUpdate) -> Checked<()> = Monitor::update;
    let _: fn(&mut Monitor, Time) -> Vec<Change> = Monitor::advance;
    let _: fn(&Monitor, &str) -> Option<Answer> = Monitor::answer;
    let _: fn(&Monitor, &Query) -> Checked<Answer> = Monitor::search;

    let _: [fn(ReadOptions, &str) -> Checked<ReadOptions>; 4] =
        [ReadOptions::time_zone, ReadOptions::date_format, ReadOptions::decimal_mark, ReadOptions::encoding];
    let _: fn(ReadOptions, &str, &str) -> Checked<ReadOptions> = ReadOptions::column;
    let _: fn(ReadOptions, bool) -> ReadOptions = ReadOptions::verbatim_ids;
    let _: fn(PathBuf, &ReadOptions) -> Result<Network, FileError> = load_network;
    let _: fn(&'static str) -> Result<Vec<Query>, FileError> = read_queries;
    let _: fn(PathBuf, &ReadOptions, fn(CheckIn<'_>) -> Result<(), FileError>) -> Result<(), FileError> =
        read_check_ins;
};

#[test]
fn a_program_written_against_the_release_gives_the_answers_that_the_release_gave() -> Result<(), Box<dyn Error>> {
    let release = RELEASES[0];
    let options = ReadOptions::default();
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
        answers.push(serde_json::to_value(monitor.search(&query)?)?);
    }
    assert_eq!(answers, release.json_lines("answers.jsonl"));
    Ok(())
}
