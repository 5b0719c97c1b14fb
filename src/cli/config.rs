//! Settings from flags, then `REGULARS_*` variables, then a TOML file.
//!
//! The flags are the only definition. The key of a setting is its flag with underscores, and a table such as
//! `[topics]` stands for the prefix `topics_`. So a new flag of `run` is a new setting with nothing more to write.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use clap::error::{ContextKind, ContextValue};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use super::error::BadInput;
use super::settings::AllSettings;
use crate::daemon::kafka::Property;
use crate::engine::model::nearest;

const PREFIX: &str = "REGULARS_";
/// The setting whose values are librdkafka properties.
const KAFKA: &str = "kafka";
/// Lists whose entries each stand alone, so that a flag adds to the file's and does not replace them.
const ADDED_UP: [&str; 4] = ["column", "table", "keep", "guests"];
/// The prefixes that are written as tables.
const TABLES: [&str; 2] = ["topics", "fields"];

/// The flags of `T`, and `--config`. Every command that takes the file accepts every setting in it.
pub(crate) struct Layered<T> {
    matches: ArgMatches,
    settings: PhantomData<T>,
}

impl<T: Args> Args for Layered<T> {
    fn augment_args(command: Command) -> Command {
        let file = Arg::new("config").long("config").env("REGULARS_CONFIG").value_name("FILE");
        let file = file.value_parser(clap::value_parser!(PathBuf));
        // A variable may hold a secret, which help must not show.
        T::augment_args(command.arg(file.help("A TOML file of settings; flags and REGULARS_* variables win over it")))
            .mut_args(|arg| if arg.get_action().takes_values() { arg.hide_env_values(true) } else { arg })
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<T> FromArgMatches for Layered<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self { matches: matches.clone(), settings: PhantomData })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.matches = matches.clone();
        Ok(())
    }
}

impl<T: Args> Layered<T> {
    /// The settings, or every problem with them.
    pub fn resolve(&self) -> Result<T, BadInput> {
        let (settings, problems) = self.resolve_partly();
        match problems.as_slice() {
            [] => settings,
            [problem] => Err(BadInput(problem.clone())),
            problems => Err(BadInput(format!("{} settings are wrong:\n  {}", problems.len(), problems.join("\n  ")))),
        }
    }

    /// The settings without those that are wrong, and what is wrong with each of those.
    pub fn resolve_partly(&self) -> (Result<T, BadInput>, Vec<String>) {
        let mut layers = Layers { known: flags::<AllSettings>(), ..Layers::default() };
        if let Some(path) = self.matches.get_one::<PathBuf>("config") {
            layers.read_file(path);
        }
        layers.read_variables();
        let command = flags::<T>();
        let mut words: Vec<OsString> = Vec::new();
        for arg in command.get_arguments() {
            let (id, key) = (arg.get_id().as_str(), key(arg));
            let given =
                matches!(self.matches.value_source(id), Some(ValueSource::CommandLine | ValueSource::EnvVariable));
            let mut values: Vec<OsString> =
                layers.values.remove(&key).unwrap_or_default().iter().map(Into::into).collect();
            let from_file = if given && key != KAFKA { std::mem::take(&mut values) } else { Vec::new() };
            if given && arg.get_action().takes_values() {
                values.extend(self.matches.get_raw(id).into_iter().flatten().map(Into::into));
            } else if given {
                values.push(self.matches.get_flag(id).to_string().into());
            }
            // The first column for a name wins, so the file's come last. A table's files add up, so the file's give way.
            if ADDED_UP.contains(&key.as_str()) {
                let name_of = |entry: &OsString| Some(entry.to_str()?.split_once('=')?.0.trim().to_owned());
                let overruled = Vec::from_iter(values.iter().filter(|_| key == "table").filter_map(name_of));
                values.extend(
                    from_file.into_iter().filter(|it| name_of(it).is_none_or(|name| !overruled.contains(&name))),
                );
            }
            words.extend(values.into_iter().filter_map(|value| word(arg, value)));
        }
        let passed = self.matches.try_get_many::<Property>(KAFKA).ok().flatten().into_iter().flatten();
        layers.problems.extend(passed.filter_map(|property| Some(format!("--kafka: {}", property.check().err()?))));
        (parse(command, words).map_err(|error| BadInput(complaint(&error))), layers.problems)
    }
}

/// Settings that have their defaults, but for these flags.
pub(crate) fn from_flags<T: Args>(words: impl IntoIterator<Item = String>) -> Result<T, clap::Error> {
    parse(flags::<T>(), words.into_iter().map(Into::into).collect())
}

fn parse<T: Args>(command: Command, words: Vec<OsString>) -> Result<T, clap::Error> {
    T::from_arg_matches(&command.try_get_matches_from(words)?)
}

/// The flags of `T`, deaf to the environment.
pub(super) fn flags<T: Args>() -> Command {
    T::augment_args(Command::new("regulars").no_binary_name(true)).mut_args(|arg| arg.env(None))
}

/// Every variable that a command reads, in lower case and without the prefix.
pub(super) fn known_variables() -> Vec<String> {
    let command = Layered::<AllSettings>::augment_args(Command::new("regulars"));
    let name = |arg: &Arg| Some(arg.get_env()?.to_str()?.strip_prefix(PREFIX)?.to_lowercase());
    command.get_arguments().filter_map(name).collect()
}

fn key(arg: &Arg) -> String {
    arg.get_long().unwrap_or(arg.get_id().as_str()).replace('-', "_")
}

/// A setting's name as the file and the manual write it, such as `topics.changes`.
pub(super) fn dotted(arg: &Arg) -> String {
    let key = key(arg);
    match key.split_once('_') {
        Some((table, name)) if TABLES.contains(&table) => format!("{table}.{name}"),
        _ => key,
    }
}

/// The word of a command line that gives `arg` this value.
fn word(arg: &Arg, value: OsString) -> Option<OsString> {
    let Some(long) = arg.get_long() else { return Some(value) };
    if !arg.get_action().takes_values() {
        return (value == "true").then(|| format!("--{long}").into());
    }
    let mut word = OsString::from(format!("--{long}="));
    word.push(value);
    Some(word)
}

/// What is wrong with a value, without the value, which may be a secret.
pub(super) fn complaint(error: &clap::Error) -> String {
    match (std::error::Error::source(error), error.get(ContextKind::ValidValue)) {
        (Some(cause), _) => cause.to_string(),
        (_, Some(ContextValue::Strings(valid))) if !valid.is_empty() => format!("give one of {}", valid.join(", ")),
        _ => error.kind().to_string(),
    }
}

/// The values that the file and the Kafka variables give, by key.
#[derive(Default)]
struct Layers {
    known: Command,
    values: BTreeMap<String, Vec<String>>,
    problems: Vec<String>,
}

impl Layers {
    fn read_file(&mut self, path: &Path) {
        let text = match crate::data::read_text(path, &Default::default()) {
            Ok(text) => text,
            Err(error) => return self.problems.push(error.to_string()),
        };
        let place = |at: usize| {
            format!("{}, line {}", path.display(), text.bytes().take(at).filter(|b| *b == b'\n').count() + 1)
        };
        match toml::de::DeTable::parse(&text) {
            Ok(table) => {
                let mut entries = Vec::new();
                flatten("", table.get_ref(), &mut entries);
                entries.sort_by_key(|(at, ..)| *at);
                for (at, name, values) in entries {
                    let outcome = values.and_then(|values| self.set(&name, values));
                    self.problems.extend(outcome.err().map(|problem| format!("{}: `{name}`: {problem}", place(at))));
                }
            }
            // The parser's own display quotes the line, which may hold a password.
            Err(error) => {
                let (at, fix) =
                    (error.span().map_or(0, |span| span.start), "write `name = \"value\"`, and \\\\ for \\");
                self.problems.push(format!("{}: {}; {fix}", place(at), error.message()));
            }
        }
    }

    fn set(&mut self, name: &str, values: Vec<String>) -> Result<(), String> {
        if let Some(property) = name.strip_prefix("kafka.") {
            return self.set_property(property, &values.join(","));
        }
        let wanted = name.replace(['.', '-'], "_");
        let settings = || self.known.get_arguments().filter(|arg| key(arg) != KAFKA);
        let Some(arg) = settings().find(|arg| key(arg) == wanted) else {
            let names: Vec<_> = settings().map(dotted).collect();
            // A key that is written after a table's heading lands in that table.
            let stray = name.split_once('.').map(|(_, last)| last).filter(|last| names.iter().any(|name| name == last));
            return Err(match (stray, nearest(name, names.iter().map(String::as_str))) {
                (Some(last), _) => format!("unknown setting; move `{last}` above the first table"),
                (_, Some(near)) => format!("unknown setting; did you mean `{near}`?"),
                _ => "unknown setting; docs/settings.md lists them".to_owned(),
            });
        };
        if values.len() != 1 && !matches!(arg.get_action(), ArgAction::Append) {
            return Err("give one value, not a list".to_owned());
        }
        if !arg.get_action().takes_values() && !matches!(values[0].as_str(), "true" | "false") {
            return Err("give true or false".to_owned());
        }
        let words = values.iter().filter_map(|value| word(arg, value.into()));
        self.known.clone().try_get_matches_from(words).map_err(|error| complaint(&error))?;
        match self.values.insert(wanted, values) {
            Some(_) => Err("is set twice; keep one".to_owned()),
            None => Ok(()),
        }
    }

    fn set_property(&mut self, name: &str, value: &str) -> Result<(), String> {
        if let Err(error) = Property::new(name, value).check() {
            let stray = self.known.get_arguments().any(|arg| key(arg) == name);
            return Err(if stray {
                format!("unknown property; move `{name}` above the first table")
            } else {
                error.problem
            });
        }
        self.values.entry(KAFKA.to_owned()).or_default().push(format!("{name}={value}"));
        Ok(())
    }

    /// Takes in the Kafka variables, and finds those that no command knows. The parser of flags has read the rest.
    fn read_variables(&mut self) {
        let known = known_variables();
        for (variable, value) in std::env::vars_os().collect::<BTreeMap<_, _>>() {
            let variable = variable.to_string_lossy();
            let Some(name) = variable.strip_prefix(PREFIX).map(str::to_lowercase) else { continue };
            // Kubernetes makes such variables for every service whose name begins with `regulars`.
            let is_service_link = name.split('_').any(|word| word == "port") || name.ends_with("service_host");
            let outcome = match name.strip_prefix("kafka_") {
                _ if is_service_link || known.contains(&name) => Ok(()),
                Some(property) => {
                    self.set_property(&property.replace('_', ".").replace("..", "_"), &value.to_string_lossy())
                }
                None => Err(match nearest(&name, known.iter().map(String::as_str)) {
                    Some(near) => format!("unknown setting; did you mean {PREFIX}{}?", near.to_uppercase()),
                    None => "unknown setting; docs/settings.md lists them".to_owned(),
                }),
            };
            self.problems.extend(outcome.err().map(|problem| format!("{variable}: {problem}")));
        }
    }
}

/// A key's position in the file, its dotted name, and its values as text.
type Entry = (usize, String, Result<Vec<String>, String>);

fn flatten(prefix: &str, table: &toml::de::DeTable<'_>, entries: &mut Vec<Entry>) {
    use toml::de::DeValue;
    let text = |value: &DeValue<'_>| match value {
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Integer(number) if number.radix() == 10 => Ok(number.as_str().to_owned()),
        DeValue::Float(number) => Ok(number.as_str().to_owned()),
        DeValue::Boolean(truth) => Ok(truth.to_string()),
        _ => Err("give text in quotes, a decimal number, true or false".to_owned()),
    };
    for (key, value) in table {
        let name = format!("{prefix}{}", key.get_ref());
        match value.get_ref() {
            DeValue::Table(inner) => flatten(&format!("{name}."), inner, entries),
            DeValue::Array(items) => {
                entries.push((key.span().start, name, items.iter().map(|item| text(item.get_ref())).collect()));
            }
            other => entries.push((key.span().start, name, text(other).map(|text| vec![text]))),
        }
    }
}
