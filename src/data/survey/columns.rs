//! Which columns of a check-ins file hold the user, the place and the time, where their headings are none that we know.

use super::sample::Sample;
use super::{Ask, Guess, Question, Setting};
use crate::data::FileError;
use crate::data::table::plain;
use crate::data::time::syntax::{TimeParts, is_digits};
use crate::engine::model::quoted;

pub const USER_WORDS: [&str; 12] =
    ["card", "loyalty", "customer", "cust", "member", "client", "user", "guest", "patron", "account", "email", "phone"];
pub const PLACE_WORDS: [&str; 11] =
    ["store", "shop", "outlet", "branch", "location", "venue", "site", "restaurant", "club", "station", "place"];
/// A heading with one of these says something about a customer or a store, and does not tell which.
const ATTRIBUTE_WORDS: [&str; 8] = ["type", "brand", "staff", "count", "amount", "credit", "zone", "status"];
const ID_ENDINGS: [&str; 7] = ["id", "no", "nr", "num", "number", "code", "key"];

/// The positions of a check-in's ids.
pub struct IdColumns {
    pub user: usize,
    pub place: Option<usize>,
}

fn parts_of(cell: &str) -> Option<TimeParts> {
    let mut parts = TimeParts::default();
    parts.add(cell).filter(|()| !is_digits(cell)).map(|()| parts)
}

fn is_dated(cell: &str) -> bool {
    parts_of(cell).is_some_and(|parts| parts.written(parts.order()).is_some())
}

fn is_time_of_day(cell: &str) -> bool {
    parts_of(cell).is_some_and(|parts| parts.numbers.is_empty() && parts.time_of_day().is_some())
}

fn dated_columns(sample: &Sample) -> Vec<usize> {
    sample.columns().filter(|&column| sample.mostly(column, is_dated)).collect()
}

pub fn has_times(sample: &Sample) -> bool {
    sample.found("time").is_some() || !dated_columns(sample).is_empty()
}

/// The columns whose headings have one of these words. Those that look like ids come alone.
fn headed_like(sample: &Sample, words: &[&str]) -> Vec<usize> {
    let is_attribute = |column| {
        let is_yes_or_no =
            sample.mostly(column, |cell| ["y", "n", "yes", "no", "true", "false"].contains(&&*plain(cell)));
        is_yes_or_no || sample.heading_has(column, &ATTRIBUTE_WORDS) && !sample.heading_has(column, &["account"])
    };
    let is_like = |&column: &usize| {
        sample.heading_has(column, words) && !is_attribute(column) && !sample.cells(column).is_empty()
    };
    let like: Vec<usize> = sample.columns().filter(is_like).collect();
    let is_id = |column: &usize| ID_ENDINGS.iter().any(|ending| plain(&sample.headings[*column]).ends_with(ending));
    if like.iter().any(is_id) { like.into_iter().filter(is_id).collect() } else { like }
}

/// Adds a guess for each column that is not found by its heading.
pub fn guess_columns(sample: &Sample, ask: Ask<'_>, guesses: &mut Vec<Guess>) -> Result<IdColumns, FileError> {
    if sample.found("time").is_none()
        && let Some(time) = sample.headings.iter().position(|heading| is_dated(heading))
    {
        let fix = format!("give its columns by number, as in --column user=1,place=NUMBER,time={}", time + 1);
        return Err(FileError::new(&sample.path, format!("has no header, since its first row holds a time; {fix}")));
    }
    let mut settle = |name: &'static str, meaning: &str, likely: Vec<usize>| {
        let column = match likely[..] {
            [only] => only,
            _ => {
                let offered = if likely.is_empty() { sample.columns().collect() } else { likely };
                let example = |column| sample.cells(column).first().map(|cell| format!("such as {}", quoted(cell)));
                let choices = offered.iter().map(|&it| (sample.headings[it].clone(), example(it).unwrap_or_default()));
                let about = format!("which column of {} holds {meaning}", sample.path.display());
                offered[ask(Question { about, choices: choices.collect(), flag: format!("--column {name}=") })?]
            }
        };
        let heading = &sample.headings[column];
        let guess = Guess {
            setting: Setting::Column(name, heading.clone()),
            reason: format!("{} holds {meaning}", quoted(heading)),
        };
        if !guesses.contains(&guess) {
            guesses.push(guess);
        }
        Ok::<_, FileError>(column)
    };

    let user =
        sample.found("user").map_or_else(|| settle("user", "the customer", headed_like(sample, &USER_WORDS)), Ok)?;
    let mut places = headed_like(sample, &PLACE_WORDS);
    places.retain(|&column| column != user);
    let place = match sample.found("place") {
        None if !places.is_empty() => Some(settle("place", "the store", places)?),
        found => found,
    };

    let time = sample.found("time").map_or_else(|| settle("time", "the time", dated_columns(sample)), Ok)?;
    let clocks: Vec<usize> = sample.columns().filter(|&it| it != time && sample.mostly(it, is_time_of_day)).collect();
    if let [_] = clocks[..]
        && sample.mostly(time, |cell| is_dated(cell) && !cell.contains(':'))
    {
        settle("date", "the day", vec![time])?;
        settle("time", "the time of day", clocks)?;
        guesses.retain(|guess| guess.setting != Setting::Column("time", sample.headings[time].clone()));
    }
    Ok(IdColumns { user, place })
}
