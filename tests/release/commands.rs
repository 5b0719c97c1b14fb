//! Commands, flags, variables and settings.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::fixture::RELEASES;

/// What a command's help promises, one fact an entry: `--data`, `--data <>`, `--data env REGULARS_DATA` and so on.
fn promises(help: &str) -> BTreeSet<String> {
    // An entry begins on a line that is barely indented, and its description is indented further.
    let mut entries: Vec<String> = Vec::new();
    for line in help.lines() {
        let indent = line.len() - line.trim_start().len();
        match entries.last_mut() {
            Some(entry) if indent > 6 || line.trim().is_empty() => *entry += &format!(" {}", line.trim()),
            _ => entries.push(format!("{}  ", line.trim())),
        }
    }
    let mut promises = BTreeSet::new();
    for entry in entries.iter().filter(|entry| entry.starts_with('-')) {
        let heading: Vec<_> = entry.split("  ").next().unwrap().split([' ', ',']).collect();
        let flag = heading.iter().find(|word| word.starts_with("--")).unwrap();
        let takes_value = heading.iter().any(|word| word.starts_with('<'));
        promises.insert(format!("{flag} {}", if takes_value { "takes a value" } else { "is a switch" }));
        if heading[0] != *flag {
            promises.insert(format!("{flag} is also {}", heading[0]));
        }
        // A line may be wrapped anywhere.
        let words = entry.split_whitespace().collect::<Vec<_>>().join(" ");
        let note = |label: &str| Some(words.split_once(&format!("[{label}: "))?.1.split_once(']')?.0);
        if let Some(variable) = note("env") {
            promises.insert(format!("{flag} is also {}", variable.split('=').next().unwrap()));
        }
        // A default in words may be reworded, and a larger budget only proves more answers.
        if let Some(default) = note("default").filter(|default| !default.contains(' ') && *flag != "--budget") {
            promises.insert(format!("{flag} is {default} by default"));
        }
        for value in note("possible values").into_iter().flat_map(|values| values.split(", ")) {
            promises.insert(format!("{flag} may be {value}"));
        }
    }
    promises
}

#[test]
fn every_released_command_has_its_flags_variables_values_and_defaults() {
    for release in RELEASES {
        let (mut lost, mut checked) = (Vec::new(), 0);
        for page in release.text("help.txt").split("$ regulars ").skip(1) {
            let (words, released) = page.split_once('\n').unwrap();
            let output = release.regulars().args(words.split(' ')).output().unwrap();
            assert!(output.status.success(), "regulars {words}: {}", String::from_utf8_lossy(&output.stderr));
            let (released, today) = (promises(released), promises(&String::from_utf8_lossy(&output.stdout)));
            checked += released.len();
            lost.extend(released.difference(&today).map(|promise| format!("regulars {words}: {promise}")));
        }
        assert!(lost.is_empty(), "no longer true: {lost:#?}");
        assert!(checked > 400, "only {checked} facts were found in the released help");
    }
}

#[test]
fn a_file_with_every_released_setting_is_accepted() {
    for release in RELEASES {
        let output = release.regulars().args(["check", "--config", "every-setting.toml"]).output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        let summary: Value = serde_json::from_str(report.lines().last().unwrap()).unwrap();
        assert!(output.status.success() && summary["errors"] == 0, "{report}");
    }
}
