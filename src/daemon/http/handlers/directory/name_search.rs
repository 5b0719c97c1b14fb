//! Ranks users or places by how well their names and ids match what somebody typed.

use schemars::JsonSchema;
use serde::Serialize;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::engine::model::fold_keyword;

/// What has no accent to take off, and how it is typed on a keyboard that lacks it.
const AS_TYPED: [(char, &str); 10] = [
    ('’', "'"),
    ('ł', "l"),
    ('ø', "o"),
    ('đ', "d"),
    ('ð', "d"),
    ('þ', "th"),
    ('æ', "ae"),
    ('œ', "oe"),
    ('ı', "i"),
    ('ħ', "h"),
];

/// The users or places that match a search.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Matches")]
pub struct Found {
    /// The best come first: the very id, a whole name, its start, the starts of its words, and then any part.
    matches: Vec<Match>,
    /// How many there are in all.
    total: usize,
}

#[derive(Serialize, JsonSchema)]
struct Match {
    id: String,
    name: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Closeness {
    Id,
    Whole,
    Start,
    WordStarts,
    Parts,
}

pub struct NameSearch {
    typed: String,
    plain: String,
}

impl NameSearch {
    pub fn new(typed: &str) -> Self {
        let mut plain = String::new();
        make_plain(typed, &mut plain);
        Self { typed: typed.trim().to_owned(), plain }
    }

    /// The best `limit` of some ids. Each comes with its main id, under which it is given, and its name if it has one.
    pub fn best<'a>(&self, all: impl Iterator<Item = (&'a str, &'a str, Option<&'a str>)>, limit: usize) -> Found {
        let (words, mut buffer) = (Vec::from_iter(self.plain.split_whitespace()), String::new());
        let (mut ranked, mut has_aliases) = (Vec::new(), false);
        for (id, main, name) in all {
            let texts = name.into_iter().chain([id]);
            let closest = texts.filter_map(|text| self.closeness(text, &words, &mut buffer)).min();
            // Stores of one name are told apart by their ids, as in "burger barn 117".
            let together =
                || self.closeness(&format!("{} {id}", name.filter(|_| words.len() > 1)?), &words, &mut buffer);
            let closest = closest.or_else(together);
            if let Some(closeness) = closest {
                has_aliases |= id != main;
                ranked.push((
                    if id == self.typed { Closeness::Id } else { closeness },
                    name.unwrap_or(main),
                    main,
                    name,
                ));
            }
        }
        if has_aliases {
            ranked.sort_unstable_by_key(|&(closeness, _, main, _)| (main, closeness));
            ranked.dedup_by_key(|(_, _, main, _)| *main);
        }
        let total = ranked.len();
        if total > limit {
            ranked.select_nth_unstable(limit);
            ranked.truncate(limit);
        }
        ranked.sort_unstable();
        let matches = ranked.into_iter().map(|(.., id, name)| Match { id: id.to_owned(), name: name.map(Into::into) });
        Found { matches: matches.collect(), total }
    }

    fn closeness(&self, text: &str, words: &[&str], plain: &mut String) -> Option<Closeness> {
        make_plain(text, plain);
        if !words.iter().all(|word| plain.contains(word)) {
            return None;
        }
        let starts_a_word =
            |word: &&str| plain.match_indices(word).any(|(at, _)| !plain[..at].ends_with(char::is_alphanumeric));
        Some(if *plain == self.plain {
            Closeness::Whole
        } else if plain.starts_with(&self.plain) {
            Closeness::Start
        } else if words.iter().all(starts_a_word) {
            Closeness::WordStarts
        } else {
            Closeness::Parts
        })
    }
}

/// Writes `text` into `plain` with its case folded, and with no accents or curly apostrophes.
fn make_plain(text: &str, plain: &mut String) {
    plain.clear();
    if text.is_ascii() {
        plain.push_str(text.trim());
        plain.make_ascii_lowercase();
    } else {
        let folded = fold_keyword(text);
        for character in folded.nfd().filter(|&it| !is_combining_mark(it)) {
            match AS_TYPED.iter().find(|(letter, _)| *letter == character) {
                Some((_, typed)) => plain.push_str(typed),
                None => plain.push(character),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLACES: [(&str, Option<&str>); 6] = [
        ("1", Some("Decafe")),
        ("2", Some("Zoé’s Café")),
        ("3", Some("Cafeteria")),
        ("4", Some("CAFE")),
        ("cafe", Some("The Mill")),
        ("gym", None),
    ];

    fn ids(typed: &str, limit: usize) -> (Vec<String>, usize) {
        let found = NameSearch::new(typed).best(PLACES.into_iter().map(|(id, name)| (id, id, name)), limit);
        (found.matches.into_iter().map(|it| it.id).collect(), found.total)
    }

    #[test]
    fn closer_matches_come_first_and_the_rest_are_counted() {
        assert_eq!(ids("cafe", 9).0, ["cafe", "4", "3", "2", "1"]);
        assert_eq!(ids("cafe", 2), (vec!["cafe".to_owned(), "4".to_owned()], 5));
        assert_eq!(ids("", 1).1, 6);
    }

    #[test]
    fn words_match_in_any_order_and_case_with_or_without_accents() {
        assert_eq!(ids(" CAFÉ  zoe's", 9).0, ["2"]);
        assert_eq!(ids("GY", 9).0, ["gym"]);
        assert_eq!(ids("zoe gym", 9).1, 0);
    }
}
