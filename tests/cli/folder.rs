//! A scratch data folder, and the binary run in it.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

pub const FRIENDSHIPS: &str =
    "source,target,influence\nana,ben,0.8\nana,zoé,0.75\nben,zoé,0.5\nana,dev,0.25\nben,dev,0.25\n";
pub const PLACES: &str = "id,lat,lon,keywords\np1,40.7,-74.0,café|tea\np2,40.71,-74.0,café\np3,40.7,-74.0,\n";
pub const JUNCTIONS: &str = "id,lat,lon\n1,40.7,-74.0\n2,40.71,-74.0\n";
pub const ROADS: &str = "source,target,length\n1,2,1234.5\n";
pub const CHECK_INS: &str = "user,place,time
ana,p1,2026-01-28T19:05:00Z
ben,p1,2026-01-29T19:05:00Z
dev,p1,2026-01-29T20:00:00Z
zoé,p1,2026-01-30T19:05:00Z
zoé,p2,2026-01-30T19:06:00Z
";
pub const QUERY: &str = r#"{"id":"q","user":"ana","keywords":["Café"],"min_influence":0.5,"max_distance_m":1300}"#;
pub const TABLES: [(&str, &str); 5] = [
    ("friendships.csv", FRIENDSHIPS),
    ("places.csv", PLACES),
    ("road_nodes.csv", JUNCTIONS),
    ("road_edges.csv", ROADS),
    ("checkins.csv", CHECK_INS),
];
pub const ASK: &str = "query --data . --queries queries.jsonl";

pub struct Folder(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Ana, Ben and Zoé are regulars at p1 and p2. Ana has too little influence on Dev.
    pub fn cafe() -> Self {
        let with_query = Self::empty().with("queries.jsonl", QUERY);
        TABLES.into_iter().fold(with_query, |folder, (name, text)| folder.with(name, text))
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn without(self, name: &str) -> Self {
        std::fs::remove_file(self.path(name)).unwrap();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// A table's rows, without its header.
    pub fn rows(&self, name: &str) -> Vec<csv::StringRecord> {
        csv::Reader::from_path(self.path(name)).unwrap().into_records().map(Result::unwrap).collect()
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_regulars"));
        command.args(words.split_whitespace()).current_dir(&self.0).env_clear();
        command
    }

    pub fn run(&self, words: &str) -> Outcome {
        let output = self.command(words).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: output.status.code(), out, err }
    }
}

impl Outcome {
    /// The results of a command that must have succeeded.
    #[track_caller]
    pub fn records(&self) -> Vec<Value> {
        assert_eq!(self.status, Some(0), "{}", self.err);
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// What `check` says of the check-ins, after its warnings.
    #[track_caller]
    pub fn check_ins(&self) -> Value {
        self.records().pop().unwrap()["check_ins"].take()
    }

    #[track_caller]
    pub fn assert_refused(&self, words: &[&str]) {
        self.assert_says(2, words);
    }

    #[track_caller]
    pub fn assert_warned(&self, words: &[&str]) {
        self.assert_says(0, words);
    }

    #[track_caller]
    fn assert_says(&self, status: i32, words: &[&str]) {
        assert_eq!(self.status, Some(status), "expected {words:?}, got {}{}", self.out, self.err);
        assert!(words.iter().all(|word| self.err.contains(word)), "expected {words:?} in {}", self.err);
    }
}

pub fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

pub fn zipped(files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in files {
        archive.start_file(name.as_ref(), zip::write::SimpleFileOptions::default()).unwrap();
        std::io::Write::write_all(&mut archive, content.as_ref()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}
