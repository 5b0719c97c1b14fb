//! Check-ins that can be read, but are probably not what was meant. A sample tells each case well enough.

use std::borrow::Cow;
use std::path::Path;

use foldhash::{HashMap, HashSet};

use super::history::History;
use crate::data::ReadOptions;
use crate::data::time::syntax::is_digits;
use crate::engine::model::{CheckIn, IdFolding, count, fold_keyword, quoted};
use crate::engine::network::Network;

const SAMPLE_ROWS: usize = 10_000;
/// Repeats sit side by side, so they are looked for in a run of this many of the latest rows.
const RUN_ROWS: usize = 100_000;
/// An app's double taps stay below this share of rows, and a till's items are far above it.
const USUAL_REPEATS_PERCENT: usize = 3;

/// A spreadsheet keeps this many digits of a number, and makes the rest 0.
const SPREADSHEET_DIGITS: usize = 15;
/// Fewer digits than this are no telephone number.
const PHONE_DIGITS: usize = 7;

/// Warns of each likely mistake in the check-ins that were read from `path`.
pub fn warn_of_check_ins(history: &History, network: &Network, path: &Path, options: &ReadOptions) {
    let sample = sample_of(history);
    let users = latest_users(history);
    let warnings = [
        rounded_ids(&users).filter(|_| !options.verbatim_ids),
        two_spellings(&users).filter(|_| options.visits.folding == IdFolding::Exact),
        repeated_rows(history),
        one_busy_user(rows_by_user(&sample)),
        unknown_places(&sample, network),
        unknown_users(&sample, history, network),
    ];
    for warning in warnings.into_iter().flatten() {
        options.warn(path, warning);
    }
}

pub fn sample_of(history: &History) -> Vec<CheckIn<'_>> {
    let positions = (0..history.len()).step_by(history.len() / SAMPLE_ROWS + 1);
    positions.flat_map(|at| history.slice(at..at + 1)).collect()
}

/// The users of the latest rows, each once and in byte order.
fn latest_users(history: &History) -> Vec<Cow<'_, str>> {
    let run = history.slice(history.len().saturating_sub(RUN_ROWS)..history.len());
    let mut users = Vec::from_iter(run.map(|check_in| check_in.user).collect::<HashSet<_>>());
    users.sort_unstable();
    users
}

/// One long card number in ten ends in 0 by chance, and after a spreadsheet they all do.
fn rounded_ids(users: &[Cow<'_, str>]) -> Option<String> {
    let long = Vec::from_iter(users.iter().filter(|id| id.len() > SPREADSHEET_DIGITS && is_digits(id)));
    let is_rounded = |id: &&Cow<'_, str>| id[SPREADSHEET_DIGITS..].bytes().all(|digit| digit == b'0');
    (long.len() >= 3 && long.iter().all(is_rounded)).then(|| {
        let problem = format!(
            "every long user id ends in 0, such as {}: a spreadsheet keeps {SPREADSHEET_DIGITS} digits",
            quoted(long[0])
        );
        format!("{problem}, so several customers may have become one; export the column as text from its source")
    })
}

/// Ids that are one under some folding.
fn two_spellings(users: &[Cow<'_, str>]) -> Option<String> {
    let is_phone =
        |id: &str| id.bytes().filter(u8::is_ascii_digit).count() >= PHONE_DIGITS && !id.contains(char::is_alphabetic);
    [(IdFolding::Case, "case"), (IdFolding::Digits, "punctuation")].into_iter().find_map(|(folding, difference)| {
        let (mut first_spelling, mut pairs) = (HashMap::default(), Vec::new());
        for id in users.iter().filter(|id| folding == IdFolding::Case || is_phone(id)) {
            pairs.extend(first_spelling.insert(folding.fold(id), id).map(|earlier| (earlier, id)));
        }
        let (one, other) = pairs.first()?;
        let example = format!(
            "{} and {} differ only in {difference} ({} like that)",
            quoted(one),
            quoted(other),
            count(pairs.len(), "pair")
        );
        Some(format!("the users {example}; if they are one, set --fold-ids {}", folding.name()))
    })
}

/// A till writes a row for each item of a receipt.
pub fn repeated_rows(history: &History) -> Option<String> {
    let run = history.len().saturating_sub(RUN_ROWS)..history.len();
    let (mut visits, mut events) = (HashSet::default(), HashSet::default());
    let mut repeats = 0;
    for check_in in history.slice(run.clone()) {
        let CheckIn { user, place, time, event_id } = check_in;
        let counts = event_id.is_none_or(|id| events.insert((user.clone(), place.clone(), id)));
        if counts && !visits.insert((user, place, time)) {
            repeats += 1;
        }
    }
    let percent = repeats * 100 / run.len().max(1);
    (percent >= USUAL_REPEATS_PERCENT).then(|| {
        format!(
            "{percent}% of rows repeat another's user, place and time, and each counts as a visit; if there is a row \
             for each item sold, set --one-visit-per 1h (`one_visit_per` in a settings file)"
        )
    })
}

pub fn rows_by_user<'a>(sample: &'a [CheckIn<'_>]) -> Vec<(usize, &'a str)> {
    let mut rows: HashMap<&str, usize> = HashMap::default();
    for check_in in sample {
        *rows.entry(&check_in.user).or_default() += 1;
    }
    rows.into_iter().map(|(user, rows)| (rows, user)).collect()
}

/// A till books every sale without a card to one id. Each user comes with their number of rows, which is not 0.
pub fn one_busy_user(users: Vec<(usize, &str)>) -> Option<String> {
    let (user, percent) = busiest_by_far(users).map(|(user, percent)| (quoted(user), percent))?;
    Some(format!("the user {user} has {percent}% of the check-ins; if that id stands for nobody, set --guests {user}"))
}

/// That user, and their share of the rows in percent.
pub fn busiest_by_far(mut users: Vec<(usize, &str)>) -> Option<(&str, usize)> {
    users.sort_unstable();
    let &(rows, user) = users.last()?;
    let median = users[(users.len() - 1) / 2].0;
    let percent = rows * 100 / users.iter().map(|(rows, _)| rows).sum::<usize>();
    (percent >= 10 && rows >= 10 * median).then_some((user, percent))
}

/// A twentieth is about one store of a small chain. Among a few check-ins, only most are a sign.
pub fn is_many_unknown_places(unknown: usize, all: usize) -> bool {
    unknown * 2 > all || all >= 20 && unknown * 20 >= all
}

/// The three commonest of some ids, the commonest first.
pub fn commonest<'a>(ids: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    let mut counts: HashMap<&str, usize> = HashMap::default();
    for id in ids {
        *counts.entry(id).or_default() += 1;
    }
    let mut ranked = Vec::from_iter(counts);
    ranked.sort_unstable_by_key(|&(id, count)| (std::cmp::Reverse(count), id));
    ranked.into_iter().take(3).map(|(id, _)| id).collect()
}

fn unknown_places(sample: &[CheckIn<'_>], network: &Network) -> Option<String> {
    let unknown: Vec<_> = sample.iter().map(|it| &*it.place).filter(|place| !network.has_place(place)).collect();
    if !is_many_unknown_places(unknown.len(), sample.len()) {
        return None;
    }
    let percent = unknown.len() * 100 / sample.len();
    let unknown = commonest(unknown);
    let example = Vec::from_iter(unknown.iter().map(|id| quoted(id))).join(", ");
    let known = network.places.iter().find(|known| loose_spelling(known) == loose_spelling(unknown[0]));
    let fix = match known {
        Some(known) => format!("the places file has {}, and {}", quoted(known), difference(known, unknown[0])),
        None => "check that the places file spells its ids the same way, or list a renumbered one in place_aliases.csv"
            .to_owned(),
    };
    Some(format!("{percent}% of check-ins name unknown places, such as {example}, and do not count; {fix}"))
}

/// Many customers have no friend on file. It is a mistake only if all have none, or if a near spelling has some.
fn unknown_users(sample: &[CheckIn<'_>], history: &History, network: &Network) -> Option<String> {
    let has_friends = |user: &str| network.friends_of(user).next().is_some();
    let a_friend = network.users.iter().find(|user| has_friends(user))?;
    let friendless: Vec<_> = sample.iter().map(|it| &*it.user).filter(|user| !has_friends(user)).collect();
    let first = friendless.first()?;
    let by_spelling: HashMap<_, _> = network.users.iter().map(|user| (loose_spelling(user), user)).collect();
    let near: Vec<_> =
        friendless.iter().filter_map(|user| Some((*user, *by_spelling.get(&loose_spelling(user))?))).collect();
    let checks_in = |user: &str| history.slice(0..history.len()).any(|check_in| check_in.user == user);
    // Where both spellings check in, they are two people.
    if let Some((here, there)) = near.iter().take(3).find(|(_, there)| !checks_in(there)) {
        let (percent, cause) = ((near.len() * 100).div_ceil(sample.len()), difference(here, there));
        let example = format!("{} here is {} there", quoted(here), quoted(there));
        return Some(format!(
            "{percent}% of check-ins spell their user unlike the friendships do: {example}, and {cause}"
        ));
    }
    (friendless.len() == sample.len() && !checks_in(a_friend)).then(|| {
        let example = format!("check-ins have users such as {}, and friendships such as {}", quoted(first), quoted(a_friend));
        format!("no user who checks in has a friend: {example}; check that both use one kind of id, or set --column user=HEADING")
    })
}

/// An id without what exports tend to change: its case, punctuation, leading zeros, and how its accents are encoded.
fn loose_spelling(id: &str) -> String {
    fold_keyword(id).chars().filter(|c| c.is_alphanumeric()).skip_while(|c| *c == '0').collect()
}

fn difference(one: &str, other: &str) -> &'static str {
    if one.to_lowercase() == other.to_lowercase() {
        "ids that differ in case are different; write both in one case"
    } else if fold_keyword(one) == fold_keyword(other) {
        "their accents are encoded differently; save both files in Unicode's composed form (NFC)"
    } else if one.trim_start_matches('0') == other.trim_start_matches('0') {
        "leading zeros count, though a spreadsheet drops them; export both columns as text"
    } else {
        "ids must match exactly; spell both the same way"
    }
}
