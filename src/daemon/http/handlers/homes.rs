//! Each community's home: the one of its places at which its members have the most visits.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use axum::Extension;
use axum::extract::State;
use foldhash::HashMap;
use schemars::JsonSchema;
use serde::Serialize;

use super::communities::QUERY;
use crate::daemon::http::api::{ApiState, Reply, blocking_json};
use crate::daemon::http::input::Params;
use crate::engine::model::Answer;
use crate::engine::network::Network;
use crate::engine::window::Counts;

/// Where communities' members make most of their visits.
#[derive(Serialize, JsonSchema)]
pub struct Homes {
    /// A place's id, by that of each community whose window this instance counts. Of places that tie, the first in byte order.
    homes: BTreeMap<String, String>,
}

pub async fn list(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    let (source, query) = (api.clone(), params.text(&QUERY).map(str::to_owned));
    // It reads the visits of every member, which is too long to hold the loop up for.
    let found = api.searches.read(move |monitor| {
        let published = match &query {
            Some(query) => source.communities_of(query),
            None => source.shared.communities.iter().map(|it| it.clone()).collect(),
        };
        let home = |answer: &Answer| {
            let counts = monitor.kept_counts(source.shared.queries.get(answer.query_id())?.window)?;
            Some((answer.query.clone(), home_of(answer, monitor.network(), counts)?.clone()))
        };
        Homes { homes: published.iter().filter_map(|it| home(&it.community.answer)).collect() }
    });
    blocking_json(found.await?).await
}

fn home_of<'a>(answer: &'a Answer, network: &Network, counts: &Counts) -> Option<&'a String> {
    let mut visits: HashMap<_, u64> = HashMap::default();
    for tally in answer.users.iter().filter_map(|id| network.user_number(id)).flat_map(|user| counts.of(user)) {
        *visits.entry(tally.place).or_default() += u64::from(tally.count);
    }
    answer.places.iter().min_by_key(|id| Reverse(network.place_number(id).and_then(|place| visits.get(&place))))
}
