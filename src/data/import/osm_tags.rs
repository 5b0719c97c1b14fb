//! What OpenStreetMap's tags say a thing is.

/// Keys that make a thing a place, each with whether the key is itself a useful keyword.
const PLACE_KEYS: [(&str, bool); 8] = [
    ("amenity", false),
    ("shop", true),
    ("leisure", false),
    ("tourism", false),
    ("craft", true),
    ("office", true),
    ("healthcare", true),
    ("club", true),
];
/// Keys that say more about a place.
const DETAIL_KEYS: [&str; 3] = ["cuisine", "sport", "brand"];
/// Things under the place keys that nobody checks in at.
const FIXTURES: &str = "bench waste_basket waste_disposal recycling bicycle_parking motorcycle_parking parking_space \
    parking_entrance post_box letter_box telephone drinking_water vending_machine clock grit_bin shelter fountain \
    loading_dock information picnic_table outdoor_seating bleachers vacant no";
/// Things that are mostly in someone's back yard, unless they have a name.
const PRIVATE_UNLESS_NAMED: &str = "garden swimming_pool";
/// Kinds of `highway` that lead nowhere today, or run inside buildings.
const NOT_ROADS: &str = "proposed planned construction abandoned disused razed raceway platform corridor elevator \
    bus_stop rest_area services no";

pub type Tags<'a> = [(&'a str, &'a str)];

/// What an element is, as far as places go.
pub enum Use {
    Place(Label),
    /// A bench, a bin or the like.
    Fixture,
    Other,
}

pub struct Label {
    /// Joined by `|`.
    pub keywords: String,
    pub name: String,
}

pub fn value<'a>(tags: &Tags<'a>, key: &str) -> Option<&'a str> {
    tags.iter().find(|(found, _)| *found == key).map(|(_, value)| *value)
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|listed| listed == word)
}

/// Whether people can travel along a way, on foot or otherwise.
pub fn is_road(tags: &Tags) -> bool {
    value(tags, "highway").is_some_and(|kind| !is_among(NOT_ROADS, kind))
}

pub fn use_of(tags: &Tags) -> Use {
    let (mut words, mut is_fixture) = (Vec::new(), false);
    for (key, is_keyword) in PLACE_KEYS {
        match value(tags, key) {
            Some(kind) if is_among(FIXTURES, kind) => is_fixture = true,
            Some(kind) if is_among(PRIVATE_UNLESS_NAMED, kind) && value(tags, "name").is_none() => is_fixture = true,
            Some("yes") => words.push(key),
            Some(kind) => words.extend([Some(kind), is_keyword.then_some(key)].into_iter().flatten()),
            None => {}
        }
    }
    if ["railway", "public_transport"].iter().any(|key| value(tags, key) == Some("station")) {
        words.push("station");
    }
    if words.is_empty() {
        return if is_fixture { Use::Fixture } else { Use::Other };
    }
    words.extend(DETAIL_KEYS.iter().filter_map(|key| value(tags, key)));
    let mut keywords: Vec<String> = Vec::new();
    for word in words.iter().flat_map(|words| words.split([';', '|'])) {
        let keyword = word.replace('_', " ").trim().to_lowercase();
        if !keyword.is_empty() && !keywords.contains(&keyword) {
            keywords.push(keyword);
        }
    }
    Use::Place(Label { keywords: keywords.join("|"), name: value(tags, "name").unwrap_or_default().to_owned() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keywords_come_from_the_kind_and_its_details() {
        let keywords = |tags: &Tags| if let Use::Place(label) = use_of(tags) { Some(label.keywords) } else { None };
        let diner = [("cuisine", "burger; ice_cream"), ("amenity", "fast_food")];
        assert_eq!(keywords(&diner).unwrap(), "fast food|burger|ice cream");
        assert_eq!(keywords(&[("building", "yes"), ("shop", "bakery")]).unwrap(), "bakery|shop");
        assert_eq!(keywords(&[("amenity", "bench")]), None);
        assert_eq!(keywords(&[("leisure", "garden")]), None);
        assert_eq!(keywords(&[("building", "yes"), ("brand", "Any")]), None);
    }
}
