//! `regulars explore`, from a folder of exports to the API.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStderr, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::folder::*;

struct Explorer {
    child: Child,
    url: String,
    /// What it said before it was ready.
    account: String,
    _rest: Lines<BufReader<ChildStderr>>,
}

impl Explorer {
    fn start(folder: &Folder, flags: &str) -> Self {
        let mut command = folder.command(&format!("explore --listen 127.0.0.1:0 {flags}"));
        let mut child = command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let (mut lines, mut account) = (BufReader::new(child.stderr.take().unwrap()).lines(), String::new());
        while !account.contains("Ctrl-C") {
            account += &lines.next().unwrap_or_else(|| panic!("it stopped: {account}")).unwrap();
            account.push('\n');
        }
        let url = account.split_whitespace().rfind(|word| word.starts_with("http://")).unwrap().to_owned();
        Self { child, url, account, _rest: lines }
    }

    fn get(&self, path: &str) -> Value {
        ureq::get(format!("{}{path}", self.url)).call().unwrap().body_mut().read_json().unwrap()
    }

    fn groups(&self) -> Vec<BTreeSet<String>> {
        let (mut groups, mut after) = (Vec::new(), String::new());
        loop {
            let page = self.get(&format!("v1/communities?query=groups&limit=1000{after}"));
            let members = |group: &Value| serde_json::from_value(group["users"].clone()).unwrap();
            groups.extend(page["communities"].as_array().unwrap().iter().map(members));
            let Some(next) = page["next"].as_str() else { return groups };
            after = format!("&after={next}");
        }
    }

    #[track_caller]
    fn assert_said(&self, words: &[&str]) {
        assert!(words.iter().all(|word| self.account.contains(word)), "expected {words:?} in {}", self.account);
    }
}

impl Drop for Explorer {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

fn until(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "still not so");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Ten pairs and ten trios, each with a weekly habit, in a file for each month with a row for each item.
fn chain() -> (Folder, BTreeSet<BTreeSet<String>>) {
    let party = |party: u32| BTreeSet::from_iter((0..2 + party % 2).map(|member| format!("C{party}-{member}")));
    let mut folder = Folder::empty().with("x/Outlets.csv", "Outlet No,Name\n0,Quay\n1,Mill\n2,Park\n");
    for month in 1..=3 {
        let mut rows = "Receipt,Outlet No,Loyalty No,Sold At\n".to_owned();
        for (day, at) in (1..=28).flat_map(|day| (0..20).map(move |at| (day, at))).filter(|(day, at)| day % 7 == at % 7)
        {
            let (hour, minute) = (8 + at / 2, (day * 7 + month * 11) % 60);
            for card in party(at).iter().flat_map(|card| [card; 2]) {
                writeln!(rows, "{card}{month}{day},{},{card},2025-0{month}-{day:02} {hour:02}:{minute:02}", at % 3)
                    .unwrap();
            }
        }
        folder = folder.with(&format!("x/sales-2025-0{month}.csv"), rows);
    }
    (folder, (0..20).map(party).collect())
}

#[test]
fn a_folder_of_exports_gives_its_parties_and_an_account_of_what_was_assumed() {
    let (folder, parties) = chain();
    let explorer = Explorer::start(&folder, "--data x --companions");
    explorer.assert_said(&["checkins=sales-*.csv", "user=Loyalty No", "places=Outlets.csv", "--one-visit-per 1h"]);
    assert_eq!(BTreeSet::from_iter(explorer.groups()), parties);
    assert_eq!(explorer.get("v1/places/1")["name"], "Mill");
    assert_eq!(explorer.get("v1/status")["exploring"]["inferred_friendships"], true);
    let formed = explorer.get("v1/history?type=formed&until=2025-02-15T00:00:00Z");
    assert_eq!(formed["changes"].as_array().unwrap().len(), parties.len());
}

#[test]
fn an_added_query_gets_its_history_and_the_saved_files_give_the_same_answers() {
    let (folder, parties) = chain();
    let explorer = Explorer::start(&folder, "--data x --companions --save live");
    let trios = json!({"user": "*", "keywords": ["*"], "window": "14d"});
    ureq::put(format!("{}v1/queries/trios", explorer.url)).send_json(trios).unwrap();
    until(|| folder.read("live/queries.jsonl").contains("trios"));
    let early = || explorer.get("v1/history?query=trios&type=formed&until=2025-01-09T00:00:00Z");
    until(|| early()["changes"].as_array().unwrap().len() == 10);

    let answers = folder.run("query --config live/regulars.toml").records();
    let groups_of = |query| answers.iter().filter(|it| it["group_of"] == query).count();
    assert_eq!(["groups", "trios"].map(groups_of), [parties.len(), 10]);
    folder.run("explore --data x --listen 127.0.0.1:0 --save live").assert_refused(&["regulars.toml", "--force"]);
}

#[test]
fn with_no_friendships_it_says_why_there_are_no_groups() {
    let explorer = Explorer::start(&chain().0, "--data x");
    explorer.assert_said(&["--companions", "There are no groups, since no friendships"]);
    assert!(explorer.groups().is_empty());
}

#[test]
fn one_file_stands_for_its_folder() {
    Explorer::start(&chain().0, "--data x/sales-2025-02.csv").assert_said(&["places=Outlets.csv", "from 2025-02-01"]);
}

#[test]
fn a_table_that_cannot_be_read_is_named_and_no_other_is_taken_for_the_visits() {
    const EXPLORE: &str = "explore --data x --listen 127.0.0.1:0";
    let damaged = [b"PAR1".as_slice(), &[7; 5_000]].concat();
    let archive = zipped(&[("april.csv", CHECK_INS)]);
    let folder = chain().0.with("x/cards.parquet", &damaged).with("x/april.zip", &archive[..archive.len() / 2]);
    let explorer = Explorer::start(&folder, "--data x");
    for file in ["cards.parquet", "april.zip"] {
        let is_told = |line: &str| line.contains(file) && line.ends_with("it is left out");
        assert!(explorer.account.lines().any(is_told), "{}", explorer.account);
    }

    let folder = Folder::empty().with("x/sales.parquet", &damaged).with("x/refunds.csv", CHECK_INS);
    folder.run(EXPLORE).assert_refused(&["sales.parquet", "--table checkins=FILE"]);
    chain().0.with("x/sales-2025-01.csv", &damaged).run(EXPLORE).assert_refused(&["sales-2025-01.csv"]);

    // Bit 0 of a file's flags in the archive's directory says that it is encrypted.
    let mut locked = archive;
    let entry = locked.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
    locked[entry + 8] |= 1;
    Folder::empty().with("x/all.zip", locked).run(EXPLORE).assert_refused(&["april.csv", "Password", "unpack"]);
}

#[test]
fn what_the_files_do_not_settle_is_refused_with_the_flag_that_does() {
    let rows = "Payer card,Guest card,When\na,b,2025-01-13 10:00\n";
    let explore = |folder: Folder| folder.run("explore --data . --listen 127.0.0.1:0");
    explore(Folder::empty().with("sales.csv", rows))
        .assert_refused(&["--column 'user=Payer card'", "--column 'user=Guest card'"]);
    explore(Folder::empty().with("sales.csv", CHECK_INS).with("refunds.csv", CHECK_INS))
        .assert_refused(&["--table checkins=sales.csv", "--table checkins=refunds.csv"]);
    explore(Folder::empty()).assert_refused(&["checkins"]);
    explore(Folder::empty().with("log.txt", "7\t2025-01-13T10:00:00Z\t22\n")).assert_refused(&["no header", "time=2"]);
}

#[test]
#[ignore = "needs the reference data"]
fn the_cafe_chains_exports_give_its_true_parties() {
    let Some(chain) = crate::reference::folder().map(|it| it.join("data/cafe-chain")) else { return };
    let truth = |name| {
        Folder::empty().with("truth.csv", std::fs::read(chain.join("truth").join(name)).unwrap()).rows("truth.csv")
    };
    let (folder, rows, stopped) = (Folder::empty(), truth("parties.csv"), truth("stopped.csv"));
    let members = |row: &csv::StringRecord| BTreeSet::from_iter(row[0].split('|').map(str::to_owned));
    let first_day = rows.iter().map(|row| &row[1]).min().unwrap();
    let throughout = rows.iter().filter(|row| &row[1] == first_day && row[2].is_empty());
    let whole = throughout.map(members).filter(|party| stopped.iter().all(|user| !party.contains(&user[0])));
    let (pairs, larger): (Vec<_>, Vec<_>) = whole.partition(|party| party.len() == 2);

    let groups = Explorer::start(&folder, &format!("--data {} --companions", chain.join("exports").display())).groups();
    let percent_found = |parties: &[_]| 100 * parties.iter().filter(|it| groups.contains(it)).count() / parties.len();
    let parties = Vec::from_iter(rows.iter().map(members));
    let mixed = groups.iter().filter(|group| !parties.iter().any(|party| group.is_subset(party))).count();
    let found = [percent_found(&pairs), percent_found(&larger), (100 * mixed).div_ceil(groups.len())];
    assert!(found[0] >= 85 && found[1] >= 80 && found[2] <= 5, "pairs, parties and with strangers: {found:?}%");
}

#[test]
#[ignore = "needs the reference data"]
fn a_chain_whose_customers_come_alone_is_told_so() {
    let Some(chain) = crate::reference::folder().map(|it| it.join("data/formats/coffee-chain")) else { return };
    let explorer = Explorer::start(&Folder::empty(), &format!("--data {} --companions", chain.display()));
    explorer.assert_said(&["There are no groups", "more often than by chance"]);
}
