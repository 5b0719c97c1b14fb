//! Reads a folder of exports: works out its settings, infers friendships if asked to, and loads it.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;

use super::account::{Account, OnlyProgress, ask, prompt, shell_word};
use crate::cli::args::ReadArgs;
use crate::cli::commands::companions::summary_in_words;
use crate::cli::output::{self, count, time_in_words};
use crate::data::infer::companions::{ArrivalLog, Companions, Criteria};
use crate::data::listing::is_folder_or_archive;
use crate::data::survey::{Guess, Setting, guess_layout, guess_visit_rules};
use crate::data::{self, History, IdAliases, ReadOptions};
use crate::engine::model::NetworkUpdate;
use crate::engine::network::Network;

const FILES_NAMED: usize = 8;

pub struct Folder {
    pub dir: PathBuf,
    /// What was given, and what was assumed.
    pub read: ReadArgs,
    pub network: Network,
    pub history: History,
    /// Without the pairs that the folder declares.
    pub inferred: Option<Companions>,
}

impl Folder {
    pub fn read(mut dir: PathBuf, mut read: ReadArgs, infers: bool, account: &Arc<Account>) -> Result<Self> {
        if let Some(name) = dir.file_name().filter(|_| dir.is_file() && !is_folder_or_archive(&dir)) {
            let setting = Setting::Table("checkins", vec![name.to_string_lossy().into_owned()]);
            adopt(vec![Guess { setting, reason: "--data names this file".to_owned() }], &mut read, account)?;
            dir = dir.parent().filter(|parent| *parent != "").unwrap_or(".".as_ref()).to_owned();
        }
        let options = read.options()?.observed_by(account.clone());
        let (guesses, unread) = guess_layout(&dir, &options, &mut |question| ask(question, &dir))?;
        adopt(guesses, &mut read, account)?;
        if !unread.is_empty() {
            let names =
                Vec::from_iter(unread.iter().map(|file| file.strip_prefix(&dir).unwrap_or(file).display().to_string()));
            account.say(format_args!(
                "Not read: {}. To read one, give --table NAME=FILE.",
                output::list(&names, FILES_NAMED)
            ));
        }
        let has_friendships = !data::find_table(&dir, "friendships", &read.options()?.silent())?.is_empty();
        let offer =
            "There is no list of friendships. Infer them from who arrives together? Who knows whom is sensitive. [y/N]";
        let infers =
            infers || !has_friendships && prompt(offer).is_some_and(|reply| reply.to_lowercase().starts_with('y'));
        if !infers && !has_friendships {
            account.say("There is no list of friendships. To infer them from who arrives together, add --companions.");
        }

        // Periods would round away the minutes that tell who came together.
        let as_written = ReadArgs { one_visit_per: None, skip_bad_rows: true, ..read.clone() };
        let as_written = as_written.options()?.for_folder(&dir).observed_by(Arc::new(OnlyProgress));
        let rows = History::read(&data::require_table(&dir, "checkins", &as_written)?, &as_written)?;
        adopt(guess_visit_rules(&rows, &read.options()?), &mut read, account)?;
        let options = read.options()?.for_folder(&dir).observed_by(account.clone());
        let arrivals = infers.then(|| arrivals_of(&rows, &options));
        drop(rows);

        let (mut network, history) = data::load_folder(&dir, &options)?;
        account.say(in_words(&history, &network));
        let mut inferred = None;
        if let Some(mut arrivals) = arrivals {
            arrivals.follow_aliases(&IdAliases::read(&dir, &options.silent())?);
            inferred = Some(add_companions(arrivals, &mut network, account)?);
        }
        Ok(Self { dir, read, network, history, inferred })
    }
}

fn adopt(guesses: Vec<Guess>, read: &mut ReadArgs, account: &Account) -> Result<()> {
    for Guess { setting, reason } in guesses {
        let add = |list: &mut Vec<String>, flag: &str, value: String| {
            list.push(value.clone());
            format!("--{flag} {}", shell_word(&value))
        };
        let flags = match setting {
            Setting::Table(name, files) => {
                Vec::from_iter(files.iter().map(|file| add(&mut read.table, "table", format!("{name}={file}"))))
                    .join(" ")
            }
            Setting::Column(name, heading) => add(&mut read.column, "column", format!("{name}={heading}")),
            Setting::Guest(id) => add(&mut read.guests, "guests", id),
            Setting::OneVisitAnHour => {
                read.one_visit_per = Some("1h".parse()?);
                "--one-visit-per 1h".to_owned()
            }
            Setting::SkipBadRows => {
                read.skip_bad_rows = true;
                "--skip-bad-rows".to_owned()
            }
        };
        account.say(format_args!("Assuming {flags}: {reason}."));
    }
    Ok(())
}

fn arrivals_of(rows: &History, options: &ReadOptions) -> ArrivalLog {
    let mut arrivals = ArrivalLog::new(options);
    for check_in in rows.slice(0..rows.len()).filter(|check_in| !options.visits.is_guest(&check_in.user)) {
        arrivals.add(&check_in);
    }
    arrivals
}

fn add_companions(arrivals: ArrivalLog, network: &mut Network, account: &Account) -> Result<Companions> {
    let _bar = output::search_progress("finding companions", 1);
    arrivals.warnings().into_iter().for_each(|warning| account.say(format_args!("warning: {warning}")));
    let mut found = Companions::find(arrivals, Criteria::default());
    summary_in_words(&found.summary, Criteria::default()).lines().for_each(|line| account.say(line));
    found
        .pairs
        .retain(|pair| network.friends_of(&pair.friendship.source).all(|friend| friend != pair.friendship.target));
    for pair in &found.pairs {
        network.apply(NetworkUpdate::SetFriendship(pair.friendship.clone()))?;
    }
    Ok(found)
}

fn in_words(history: &History, network: &Network) -> String {
    let Some((first, last)) = history.time(0).zip(history.last_time()) else { return "Read no visit.".to_owned() };
    let users: foldhash::HashSet<_> = history.slice(0..history.len()).map(|check_in| check_in.user).collect();
    let users: foldhash::HashSet<_> = users.iter().map(|user| network.main_user_id(user)).collect();
    format!(
        "Read {} by {} at {}, from {} to {}.",
        count(history.len(), "visit"),
        count(users.len(), "customer"),
        count(network.summary().places, "store"),
        time_in_words(first),
        time_in_words(last)
    )
}
