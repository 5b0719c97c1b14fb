//! The looser values that each field of a query could take, from the nearest to the farthest.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::Rule;
use crate::engine::model::{ANY_KEYWORD, Query, Span, Threshold, fold_keyword};
use crate::engine::network::{Network, UserIx};
use crate::engine::search::{Thresholds, World};

const MOST_KEYWORDS_ADDED: usize = 5;
const MOST_PLACES_ADDED: usize = 5;
const MOST_HOPS_ADDED: u32 = 3;

/// The values that one field could take, each looser than the one before.
pub struct LooserValues {
    pub field: Rule,
    pub values: Vec<Value>,
}

/// 1, 1.2, 1.5, 2 and so on, times each of some powers of ten.
fn round_numbers(powers: std::ops::Range<u32>) -> impl DoubleEndedIterator<Item = f64> {
    let tenths = [10, 12, 15, 20, 25, 30, 40, 50, 60, 80];
    powers.flat_map(move |power| tenths.map(|tenths| f64::from(tenths) * f64::from(10_u32.pow(power)) / 10.0))
}

/// Whole numbers are written without a point.
fn number(value: f64) -> Value {
    json!(Threshold::Visits(value))
}

/// Those of some ascending values that are below the present one, nearest first.
fn below(present: f64, values: impl DoubleEndedIterator<Item = f64>) -> Vec<Value> {
    values.rev().filter(|&value| value < present).map(number).collect()
}

/// The fields that can be loosened. Those that most change what the query means come first.
pub fn looser_values(query: &Query, history: Span, world: World<'_>) -> Vec<LooserValues> {
    let thresholds = Thresholds::of(query, world);
    let whole_numbers = |from| (from..100).map(f64::from).chain(round_numbers(2..6));
    let averages = (4..20).map(|quarters| f64::from(quarters) / 4.0).chain(whole_numbers(5));
    // A share that asks for nothing in this window may ask for more in a longer one.
    let present =
        |given: Threshold, visits: f64| if given.is_relative() { visits.max(1.0_f64.next_up()) } else { visits };
    let hops = (1..=MOST_HOPS_ADDED).filter_map(|more| query.max_hops.checked_add(more));
    let distances = query.max_distance_m.into_iter().flat_map(|present| {
        round_numbers(2..5).filter(move |&metres| metres > present).map(number).chain([Value::Null])
    });
    let fields = [
        (Rule::Places, places(query, world)),
        (Rule::Keywords, keywords(query, world)),
        (Rule::Window, windows(query.window, history)),
        (Rule::EachPlace, query.each_place.then_some(json!(false)).into_iter().collect()),
        (Rule::SharedPlaces, query.shared_places.then_some(json!(false)).into_iter().collect()),
        (Rule::K, below(query.k.into(), whole_numbers(2))),
        (Rule::MaxHops, hops.map(Value::from).collect()),
        (Rule::MinInfluence, below(query.min_influence, (0..20).map(|twentieths| f64::from(twentieths) / 20.0))),
        (Rule::MaxDistanceM, distances.collect()),
        (Rule::MinPlaceVisits, below(present(query.min_place_visits, thresholds.place_average), averages)),
        (Rule::MinUserVisits, below(present(query.min_user_visits, thresholds.user_visits as f64), whole_numbers(1))),
    ];
    fields
        .into_iter()
        .filter(|(_, values)| !values.is_empty())
        .map(|(field, values)| LooserValues { field, values })
        .collect()
}

/// The seed, or everyone if the query has none.
fn seeds(query: &Query, network: &Network) -> Vec<UserIx> {
    if query.is_every_group() {
        network.users.numbers().filter(|&user| !network.friendships.of(user).is_empty()).collect()
    } else {
        network.user_number(&query.user).into_iter().collect()
    }
}

/// Adds the places with a keyword that the seed visits most, one by one, and at last drops the list.
fn places(query: &Query, World { network, counts }: World<'_>) -> Vec<Value> {
    if query.places.is_empty() {
        return Vec::new();
    }
    let wanted = network.keywords.wanted(&query.keywords);
    let mut visits: BTreeMap<&str, u64> = BTreeMap::new();
    for tally in seeds(query, network).into_iter().flat_map(|seed| counts.of(seed)) {
        if network.keywords.matches(tally.place, &wanted) {
            *visits.entry(network.places.name(tally.place)).or_default() += u64::from(tally.count);
        }
    }
    for listed in &query.places {
        visits.remove(listed.as_str());
    }
    let mut favourites = Vec::from_iter(visits);
    favourites.sort_by_key(|&(_, visits)| Reverse(visits));
    let with = |added: usize| {
        query.places.iter().map(String::as_str).chain(favourites[..added].iter().map(|it| it.0)).collect()
    };
    (1..=favourites.len().min(MOST_PLACES_ADDED)).map(with).chain([Value::Null]).collect()
}

/// Adds the keywords of the places that the seed visits most, one by one, and at last allows any place.
fn keywords(query: &Query, World { network, counts }: World<'_>) -> Vec<Value> {
    let present: Vec<_> = query.keywords.iter().map(|keyword| fold_keyword(keyword)).collect();
    if present.is_empty() || present.iter().any(|keyword| keyword == ANY_KEYWORD) {
        return Vec::new();
    }
    let mut visits: BTreeMap<&str, u64> = BTreeMap::new();
    for tally in seeds(query, network).into_iter().flat_map(|seed| counts.of(seed)) {
        for &keyword in network.keywords.of(tally.place) {
            *visits.entry(network.keywords.name(keyword)).or_default() += u64::from(tally.count);
        }
    }
    let mut favourites: Vec<_> = visits.into_iter().filter(|(word, _)| present.iter().all(|it| it != word)).collect();
    favourites.sort_by_key(|&(_, visits)| Reverse(visits));
    let with = |added: usize| {
        query.keywords.iter().map(String::as_str).chain(favourites[..added].iter().map(|it| it.0)).collect()
    };
    (1..=favourites.len().min(MOST_KEYWORDS_ADDED)).map(with).chain([json!([ANY_KEYWORD])]).collect()
}

fn windows(present: Span, history: Span) -> Vec<Value> {
    let times = |factor: i64| Span::from_millis(present.as_micros() / 1_000 * factor).filter(|&it| it < history);
    let longest = Some(history).filter(|&history| history > present);
    [2, 3, 6, 12].into_iter().filter_map(times).chain(longest).map(|window| json!(window)).collect()
}
