//! The order in which rules are blamed when users depend on each other.

use crate::engine::model::Rule;
use crate::engine::search::{Criteria, Thresholds};

/// The rules from `k` on that are not turned off, each with the query as far as that rule.
pub fn rules_up_to(rules: &Criteria) -> Vec<(Rule, Criteria)> {
    let thresholds = Thresholds { place_average: 0.0, shared_places: false, ..rules.thresholds };
    let mut so_far = Criteria { max_distance_m: None, thresholds, ..rules.clone() };
    let mut stages = vec![(Rule::K, so_far.clone())];
    if rules.thresholds.average_matters() {
        so_far.thresholds.place_average = rules.thresholds.place_average;
        stages.push((Rule::MinPlaceVisits, so_far.clone()));
    }
    if rules.max_distance_m.is_some() {
        so_far.max_distance_m = rules.max_distance_m;
        stages.push((Rule::MaxDistanceM, so_far.clone()));
    }
    if rules.thresholds.shared_places {
        so_far.thresholds.shared_places = true;
        stages.push((Rule::SharedPlaces, so_far));
    }
    stages
}
