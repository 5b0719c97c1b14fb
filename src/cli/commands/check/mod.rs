//! `regulars check`: every problem with the settings, data, queries and broker, at once.

mod topics;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use foldhash::HashSet;
use parking_lot::Mutex;
use serde::Serialize;

use self::topics::{SAMPLE_RECORDS, TopicSample};
use crate::cli::args::required;
use crate::cli::config::Layered;
use crate::cli::error::BadInput;
use crate::cli::output::{self, Format, count};
use crate::cli::settings::RunSettings;
use crate::daemon::kafka::{BrokerError, Clients, ClusterMetadata, Inspection, read_tail};
use crate::daemon::records::{Decoder, KnownIds};
use crate::data::{self, FileError, History, LeftOut, Observer, ReadOptions};
use crate::engine::model::{Query, Time};
use crate::engine::monitor::Monitor;
use crate::engine::network::{self, Network, NetworkBuilder};

/// How many errors, and how many warnings, are listed for one file. The rest are counted.
const LISTED_PER_FILE: usize = 20;
const KEYWORDS_SHOWN: usize = 10;

/// Report every problem with the settings, data, queries and broker that `run` would get, and change nothing
#[derive(Args)]
#[command(after_help = "Examples:
  regulars check --data city --queries city/queries.jsonl
  regulars check --config regulars.toml --brokers localhost:9092")]
pub(crate) struct CheckArgs {
    /// How the report is written
    #[arg(long, default_value = "auto")]
    format: Format,
    #[command(flatten)]
    settings: Layered<RunSettings>,
}

#[derive(Serialize, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "snake_case")]
enum Level {
    Error,
    Warning,
}

#[derive(Serialize)]
struct Finding {
    #[serde(rename = "type")]
    level: Level,
    message: String,
}

/// What has been found, by file and level.
#[derive(Default)]
struct Findings(Mutex<BTreeMap<(PathBuf, Level), Messages>>);

/// The first messages, and how many there were in all.
type Messages = (Vec<String>, usize);

impl Findings {
    fn add(&self, file: &Path, level: Level, message: impl Display) {
        let mut all = self.0.lock();
        let (listed, count) = all.entry((file.to_owned(), level)).or_default();
        *count += 1;
        if listed.len() < LISTED_PER_FILE || file.as_os_str().is_empty() {
            listed.push(message.to_string());
        }
    }

    /// Something that is not in a data or queries file.
    fn general(&self, level: Level, message: impl Display) {
        self.add(Path::new(""), level, message);
    }

    /// The value, or else nothing and one more error.
    fn accept<T>(&self, result: Result<T, impl Display>) -> Option<T> {
        result.map_err(|error| self.general(Level::Error, error)).ok()
    }

    fn count(&self, level: Level) -> usize {
        self.0.lock().iter().filter(|((_, of), _)| *of == level).map(|(_, (_, count))| count).sum()
    }

    fn list(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for ((file, level), (listed, count)) in self.0.lock().iter() {
            let more =
                (*count > listed.len()).then(|| format!("{}: and {} more", file.display(), count - listed.len()));
            findings.extend(listed.iter().cloned().chain(more).map(|message| Finding { level: *level, message }));
        }
        findings
    }
}

impl Observer for Findings {
    fn warn(&self, warning: FileError) {
        self.add(&warning.path, Level::Warning, &warning);
    }

    fn note(&self, path: &Path, note: &str) {
        output::note(format_args!("{}: {note}", path.display()));
    }

    fn bad_row(&self, error: FileError) -> Result<(), FileError> {
        self.add(&error.path, Level::Error, &error);
        Ok(())
    }

    fn bad_file(&self, error: FileError) -> Result<(), FileError> {
        self.general(Level::Error, error);
        Ok(())
    }

    fn track_progress(&self, path: &Path, bytes: u64, file: File) -> Box<dyn Read + Send> {
        Box::new(output::file_progress(path, bytes).wrap_read(file))
    }
}

/// What could be read.
#[derive(Serialize, Default)]
#[serde(tag = "type", rename = "summary")]
struct Summary {
    errors: usize,
    warnings: usize,
    network: Option<network::Summary>,
    /// The commonest keywords, with the number of places that have each.
    keywords: Vec<(String, usize)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    names: Option<Named>,
    check_ins: Option<CheckIns>,
    queries: Option<usize>,
    /// Each of the deployment's topics, with its number of partitions, which is 0 if it is missing.
    topics: Option<BTreeMap<String, i32>>,
    /// What the latest records of each check-in topic give.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    samples: Vec<TopicSample>,
}

/// How many have a name.
#[derive(Serialize)]
struct Named {
    users: usize,
    /// Those of them who have a friend, and so can be members.
    users_with_friends: usize,
    places: usize,
}

#[derive(Serialize)]
struct CheckIns {
    count: usize,
    /// Those of them that are dropped for their event id, or merged under `one_visit_per`.
    #[serde(skip_serializing_if = "is_zero")]
    duplicates: usize,
    users: usize,
    at_unknown_places: usize,
    #[serde(skip_serializing_if = "LeftOut::is_empty")]
    left_out: LeftOut,
    first: Option<Time>,
    last: Option<Time>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

pub(crate) fn run(args: CheckArgs) -> anyhow::Result<()> {
    let (findings, mut summary) = (Arc::new(Findings::default()), Summary::default());
    let (settings, problems) = args.settings.resolve_partly();
    problems.iter().for_each(|problem| findings.general(Level::Error, problem));
    let mut cluster_errors = Vec::new();
    if let Some(settings) = findings.accept(settings) {
        cluster_errors = check_all(&settings, &findings, &mut summary);
    }
    let input_errors = findings.count(Level::Error);
    for error in &cluster_errors {
        findings.general(Level::Error, error);
    }
    summary.errors = findings.count(Level::Error);
    summary.warnings = findings.count(Level::Warning);

    let listed = findings.list().iter().try_for_each(|finding| {
        let level = if finding.level == Level::Error { "error" } else { "warning" };
        args.format.print(finding, || format!("{level}: {}", output::printable(&finding.message)))
    });
    // A reader that stops early must not turn a failed check into a success.
    let printed = listed.and_then(|()| args.format.print(&summary, || summary.in_words()));
    let verdict = format!("the check found {}", count(summary.errors, "error"));
    match (input_errors, cluster_errors.len()) {
        (0, 0) => printed,
        (0, _) => Err(anyhow::Error::msg(verdict)),
        _ => Err(BadInput(verdict).into()),
    }
}

/// Adds to the findings and the summary. The faults of the cluster and the schema registry are returned, since those are
/// not the caller's input.
fn check_all(settings: &RunSettings, findings: &Arc<Findings>, summary: &mut Summary) -> Vec<String> {
    let daemon = &settings.daemon;
    findings.accept(daemon.http.check());
    let options = findings.accept(settings.read.logged_options()).unwrap_or_default().observed_by(findings.clone());
    let options = settings.data.as_ref().map_or(options.clone(), |dir| options.for_folder(dir));
    let decoder = findings.accept(daemon.decoder(options.clone())).map(Arc::new);
    let network = findings
        .accept(required(settings.data.clone(), "data"))
        .and_then(|dir| check_data(&dir, &options, findings, summary));

    let queries = settings.queries.as_ref().and_then(|path| findings.accept(data::read_queries_with(path, &options)));
    summary.queries = queries.as_ref().map(Vec::len);
    let queries = queries.unwrap_or_default();
    let history = daemon.history_for(&queries);
    if let Some(path) = &settings.queries {
        findings.accept(daemon.admit_count(&queries));
        check_queries(&queries, path, network.as_ref(), settings, findings);
    }

    let mut faults = Vec::new();
    let connection = &daemon.connection;
    if findings.accept(connection.names.resolve()).is_some()
        && connection.is_usable()
        && let Some(clients) = findings.accept(Clients::new(connection))
        && findings.accept(clients.check_daemon_roles()).is_some()
    {
        let inspection = Inspection::of(&clients, history);
        faults = inspection.errors;
        for warning in inspection.warnings {
            findings.general(Level::Warning, warning);
        }
        if let Some(metadata) = inspection.metadata {
            let topics = clients.topics().all().into_iter();
            summary.topics = Some(topics.map(|topic| (topic.to_owned(), metadata.count(topic))).collect());
            match decoder
                .as_ref()
                .map(|decoder| sample_topics(&clients, &metadata, decoder, network.as_ref(), findings))
            {
                Some(Ok(samples)) => summary.samples = samples,
                // If the registry is the cause, probing it would only say so again.
                Some(Err(error)) => return [faults, vec![error.to_string()]].concat(),
                None => {}
            }
        }
    }
    if let Some(decoder) = &decoder {
        faults.extend(decoder.probe_registry().err());
    }
    faults
}

fn check_data(dir: &Path, options: &ReadOptions, findings: &Findings, summary: &mut Summary) -> Option<Network> {
    let mut network = findings.accept(data::load_network(dir, options))?;
    let files = findings.accept(data::find_table(dir, "checkins", options)).filter(|files| !files.is_empty());
    let history = files.as_ref().and_then(|files| findings.accept(History::read(files, options)));
    if let Some((files, history)) = files.as_ref().zip(history.as_ref()) {
        data::review_check_ins(history, &mut network, files, options);
    }
    summary.network = Some(network.summary());
    let named = Named {
        users: network.named_users().count(),
        users_with_friends: network.named_users().filter(|(id, _)| network.friends_of(id).next().is_some()).count(),
        places: network.named_place_count(),
    };
    if named.users > 0 && named.users_with_friends == 0 && network.summary().users > 0 {
        let problem = "no id in the users file is in the friendships file; check that both spell ids the same way";
        findings.general(Level::Warning, problem);
    }
    summary.names = (named.users + named.places > 0).then_some(named);
    let mut keywords: Vec<_> = network.keyword_counts().collect();
    keywords.sort_unstable_by_key(|&(keyword, places)| (std::cmp::Reverse(places), keyword));
    summary.keywords = keywords.iter().take(KEYWORDS_SHOWN).map(|&(word, places)| (word.to_owned(), places)).collect();

    if let Some(history) = history {
        let all = || history.slice(0..history.len());
        summary.check_ins = Some(CheckIns {
            count: history.len() + history.duplicates,
            duplicates: history.duplicates,
            users: all().map(|check_in| check_in.user).collect::<HashSet<_>>().len(),
            at_unknown_places: all().filter(|check_in| !network.has_place(&check_in.place)).count(),
            left_out: history.left_out,
            first: history.time(0),
            last: history.last_time(),
        });
    }
    Some(network)
}

fn check_queries(
    queries: &[Query],
    path: &Path,
    network: Option<&Network>,
    settings: &RunSettings,
    findings: &Findings,
) {
    let report = |level, query: &Query, problem: &dyn Display| {
        findings.add(path, level, format_args!("{}: query {:?}: {problem}", path.display(), query.id));
    };
    let options = settings.engine.options(settings.daemon.history_for(queries));
    let mut monitor = Monitor::new(NetworkBuilder::new().build(), options);
    for query in queries {
        if let Err(error) = monitor.register(query.clone()) {
            report(Level::Error, query, &error);
        }
        for warning in network.iter().flat_map(|network| network.warnings(query)) {
            report(Level::Warning, query, &warning);
        }
    }
}

fn sample_topics(
    clients: &Clients,
    metadata: &ClusterMetadata,
    decoder: &Arc<Decoder>,
    network: Option<&Network>,
    findings: &Findings,
) -> Result<Vec<TopicSample>, BrokerError> {
    let mut samples = Vec::new();
    for topic in clients.topics().check_ins.iter().filter(|topic| metadata.count(topic) > 0) {
        let records = read_tail(clients, metadata, topic, SAMPLE_RECORDS)?;
        let known = network.map(|network| network as &dyn KnownIds);
        let sample = TopicSample::of(topic, &records, decoder, known).map_err(BrokerError::Retriable)?;
        for warning in &sample.warnings {
            findings.general(Level::Warning, warning);
        }
        samples.push(sample);
    }
    Ok(samples)
}

impl Summary {
    fn in_words(&self) -> String {
        let mut lines = Vec::new();
        let mut line = |label: &str, words: String| lines.push(format!("{label:<12}{}", output::printable(&words)));
        if let Some(network) = &self.network {
            line(
                "Friends",
                format!("{} among {}", count(network.friendships, "friendship"), count(network.users, "user")),
            );
            line("Places", format!("{} with {}", count(network.places, "place"), count(network.keywords, "keyword")));
            let keywords: Vec<_> =
                self.keywords.iter().map(|(keyword, places)| format!("{keyword} ({places})")).collect();
            line("Keywords", keywords.join(", "));
            line(
                "Roads",
                match network.junctions {
                    0 => "none, so distances are as the crow flies".to_owned(),
                    junctions => format!("{} between {}", count(network.roads, "road"), count(junctions, "junction")),
                },
            );
        }
        if let Some(Named { users, users_with_friends, places }) = self.names {
            let (users, places) = (count(users, "user"), count(places, "place"));
            line("Names", format!("of {users}, {users_with_friends} with friends, and of {places}"));
        }
        if let Some(CheckIns { count: all, duplicates, users, at_unknown_places, left_out, first, last }) =
            self.check_ins
        {
            line(
                "Check-ins",
                format!(
                    "{} by {}, {at_unknown_places} at unknown places",
                    count(all, "check-in"),
                    count(users, "user")
                ),
            );
            if !left_out.is_empty() {
                let LeftOut { guests, filtered, bad, corrected, future } = left_out;
                let rare =
                    [(corrected, "corrected"), (future, "in the future")].into_iter().filter(|(rows, _)| *rows > 0);
                let rare = String::from_iter(rare.map(|(rows, why)| format!(", {rows} {why}")));
                line(
                    "",
                    format!("left out: {} by guests, {filtered} by `keep`, {bad} bad{rare}", count(guests, "row")),
                );
            }
            if duplicates > 0 {
                let (dropped, percent) = (count(duplicates, "duplicate"), duplicates * 100 / all);
                line("", format!("{dropped} dropped ({percent}%), which leaves {}", count(all - duplicates, "visit")));
            }
            if let Some((first, last)) = first.zip(last) {
                line("", format!("from {} to {}", output::time_in_words(first), output::time_in_words(last)));
            }
        }
        if let Some(queries) = self.queries {
            line("Queries", queries.to_string());
        }
        for (topic, &partitions) in self.topics.iter().flatten() {
            let state = if partitions == 0 {
                "missing; `run` makes it".into()
            } else {
                count(partitions as usize, "partition")
            };
            line("Topic", format!("{topic}: {state}"));
        }
        for sample in &self.samples {
            for (position, words) in sample.lines().into_iter().enumerate() {
                line(if position == 0 { "Sample" } else { "" }, words);
            }
        }
        line("Found", format!("{} and {}", count(self.errors, "error"), count(self.warnings, "warning")));
        lines.join("\n")
    }
}
