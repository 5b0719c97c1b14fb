//! The recipes in docs/records.md and docs/member-events.md, taken from those pages, against the systems that they are for.

use std::process::{Child, Command, Stdio};

use serde_json::json;

use crate::harness::{Deployment, Instance, eventually, output_of};
use crate::kit::{QUERIES, noon};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/debezium");

/// The block of code that begins with this comment.
fn recipe(comment: &str) -> &'static str {
    let page = concat!(include_str!("../../../docs/records.md"), include_str!("../../../docs/member-events.md"));
    let start = ["#", "--"].iter().find_map(|mark| page.find(&format!("\n{mark} {comment}")));
    let block = &page[start.unwrap_or_else(|| panic!("no recipe for {comment}"))..];
    &block[..block.find("```").unwrap()]
}

#[test]
#[ignore = "needs a broker"]
fn cloud_events_are_told_apart_by_source_and_id() {
    let deployment = Deployment::default().with_grill();
    deployment.write("regulars.toml", recipe("Structured CloudEvents"));
    let mut daemon = deployment.start(&format!("--config regulars.toml {QUERIES}"));
    let event = |(source, user): (&str, &str)| {
        let data = json!({"customer_id": user, "store_id": "grill"});
        ("k", Some(json!({"source": source, "id": "1", "time": noon(1), "data": data}).to_string()))
    };
    deployment.send("checkins", [("/a", "ana"), ("/a", "ben"), ("/a", "cy"), ("/b", "ana"), ("/a", "ana")].map(event));
    daemon.until("four visits", |status| status["visits"] == 4);
    daemon.settle(&noon(1));
    assert_eq!(daemon.metric(r#"checkins_dropped_total{reason="duplicate"}"#), 1.0);
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

/// PostgreSQL, and later Kafka Connect. They end with the test's process, however that ends.
struct Database {
    dir: tempfile::TempDir,
    port: String,
    janitor: Child,
}

impl Database {
    fn start() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
        let mut janitor = Command::new("sh");
        janitor.args(["-c", r#"trap "" INT TERM; read -r _; "$0" stop "$1""#, SCRIPT]).arg(dir.path());
        let database = Self { janitor: janitor.stdin(Stdio::piped()).spawn().unwrap(), dir, port };
        output_of(Command::new(SCRIPT).arg("postgres").arg(database.dir.path()).arg(&database.port));
        database
    }

    /// Runs a statement as an application in Berlin would.
    fn sql(&self, name: &str, statement: &str) -> String {
        let mut psql = Command::new("psql");
        psql.args(["-XAt", "-h", "127.0.0.1", "-U", "postgres", "-p", &self.port, "-d", name, "-c", statement]);
        output_of(psql.env("PGTZ", "Europe/Berlin")).trim().to_owned()
    }

    /// Adds a connector with a recipe's properties, and those that say where this server and these topics are.
    fn add_connector(&self, name: &str, prefix: &str, recipe: &str) {
        let own = format!(
            "name={prefix}\ntopic.prefix={prefix}\nslot.name={}\ndatabase.dbname={name}\ndatabase.hostname=127.0.0.1\n\
             database.port={}\ndatabase.user=postgres\ndatabase.password=none\n",
            prefix.to_lowercase(),
            self.port
        );
        std::fs::write(self.dir.path().join(format!("{prefix}.connector")), format!("{recipe}\n{own}")).unwrap();
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.janitor.wait().ok();
        if std::thread::panicking() {
            eprintln!("{}", std::fs::read_to_string(self.dir.path().join("connect.log")).unwrap_or_default());
        }
    }
}

#[test]
#[ignore = "needs a broker"]
fn the_real_jdbc_sink_keeps_a_table_of_current_members() {
    let (database, deployment) = (Database::start(), Deployment::default().with_grill());
    database.sql("postgres", "CREATE DATABASE crm");
    database.sql("crm", recipe("The table of members"));
    // Only where the server and the topic are differs from the page.
    let sink = recipe("The sink").replace("localhost:5432", &format!("127.0.0.1:{}", database.port));
    let sink = sink.replace("regulars.members", &deployment.topic("members"));
    std::fs::write(database.dir.path().join("members.connector"), sink).unwrap();
    let mut daemon = deployment.start(&format!("{QUERIES} --member-events"));
    daemon.settle(&deployment.visit(&["ana", "ben", "cy", "dee"], 1));
    output_of(Command::new(SCRIPT).arg("connect").arg(database.dir.path()).arg(&deployment.brokers));

    let until_it_holds = |expected: &str| {
        let rows =
            "SELECT string_agg(concat_ws(':', group_id, user_id, at_risk), ' ' ORDER BY user_id) FROM current_members";
        eventually(expected, || (database.sql("crm", rows) == expected).then_some(()));
    };
    until_it_holds("burgers:ana:f burgers:ben:f burgers:cy:f burgers:dee:f");
    deployment.visit(&["ana", "ben", "cy"], 7);
    until_it_holds("burgers:ana:f burgers:ben:f burgers:cy:f burgers:dee:t");
    deployment.visit(&["ana"], 9);
    until_it_holds("burgers:ana:f burgers:ben:f burgers:cy:f");
    let gone = "SELECT because, at = '2026-01-09T12:00:00Z' FROM member_states WHERE user_id = 'dee'";
    assert_eq!(database.sql("crm", gone), "window|t");

    output_of(&mut deployment.command("erase dee --data data"));
    eventually("their row to go", || database.sql("crm", gone).is_empty().then_some(()));
}

/// One of the four ways: a nested or a flattened record, of a column with a zone or without.
struct Pipeline {
    deployment: Deployment,
    daemon: Instance,
    flags: String,
}

#[test]
#[ignore = "needs a broker"]
fn the_real_debezium_is_read_nested_and_flattened_with_zoned_and_zoneless_columns() {
    let database = Database::start();
    let columns = [("zoneless", "timestamp"), ("zoned", "timestamptz")];
    let mut pipelines = Vec::new();
    for (name, column) in columns {
        database.sql("postgres", &format!("CREATE DATABASE {name}"));
        database.sql(
            name,
            &format!(
                "CREATE TABLE visits (id serial PRIMARY KEY, customer_id text, store_id text, visited_at {column}, tip int);
                 CREATE PUBLICATION dbz_publication FOR TABLE visits;
                 INSERT INTO visits VALUES (DEFAULT, 'ana', 'grill', now() - interval '1 hour')"
            ),
        );
        for (shape, transform) in [("Debezium", ""), ("Flattened Debezium", recipe("Flattening"))] {
            let deployment = Deployment::default().with_grill();
            database.add_connector(name, &deployment.name, &format!("{}{transform}", recipe("The connector")));
            deployment.write("regulars.toml", recipe(shape));
            let flags =
                format!("--config regulars.toml {QUERIES} --topics-checkins {}", deployment.topic("public.visits"));
            pipelines.push(Pipeline { daemon: deployment.start(&flags), deployment, flags });
        }
    }
    output_of(Command::new(SCRIPT).arg("connect").arg(database.dir.path()).arg(&pipelines[0].deployment.brokers));
    for pipeline in &mut pipelines {
        pipeline.daemon.until("the table's snapshot", |status| status["visits"] == 1);
    }

    // The last visit is as recent as can be, so that a time read in the wrong zone would be in the future.
    let clock = jiff::Timestamp::from_second(jiff::Timestamp::now().as_second()).unwrap().to_string();
    for (name, _) in columns {
        for statement in [
            "INSERT INTO visits VALUES (DEFAULT, 'ben', 'grill', now() - interval '5 minutes'), (DEFAULT, NULL, 'grill', now())",
            "UPDATE visits SET tip = 2 WHERE customer_id = 'ben'",
            "DELETE FROM visits WHERE customer_id IS NULL",
            &format!("INSERT INTO visits VALUES (DEFAULT, 'cy', 'grill', '{clock}'::timestamptz)"),
        ] {
            database.sql(name, statement);
        }
    }
    for Pipeline { deployment, mut daemon, flags } in pipelines {
        assert_eq!(daemon.settle(&clock)["visits"], 3);
        let dropped = |reason| daemon.metric(&format!(r#"checkins_dropped_total{{reason="{reason}"}}"#));
        assert_eq!((dropped("duplicate"), dropped("guest")), (1.0, 1.0));
        assert!(dropped("not_a_visit") >= 1.0);
        let report = output_of(&mut deployment.command(&format!("check --data data {flags}")));
        assert!(report.contains(r#""unreadable":0,"duplicates":1,"missing_a_field":0"#), "{report}");
        daemon.stop();
        assert_eq!(deployment.story("burgers"), ["formed 3"]);
        assert!(deployment.reasons().is_empty());
    }
}

#[test]
#[ignore = "needs a broker"]
fn with_corrections_the_real_debezium_gives_the_answer_of_the_table_as_it_ends() {
    let (database, deployment) = (Database::start(), Deployment::default().with_grill());
    let query =
        |least| json!({"id": format!("{least}"), "user": "ana", "keywords": ["burger"], "min_user_visits": least});
    deployment.write("queries.jsonl", json!([query(1), query(2), query(3)]).to_string());
    database.sql("postgres", "CREATE DATABASE shop");
    database.sql(
        "shop",
        "CREATE TABLE visits (id serial PRIMARY KEY, customer_id text, store_id text, visited_at timestamptz, status text);
         CREATE PUBLICATION dbz_publication FOR TABLE visits;
         INSERT INTO visits SELECT row_number() OVER (ORDER BY name, day), name, 'grill', now() - day * interval '1 day', 'paid'
           FROM unnest(ARRAY['ana', 'ben', 'cy', 'dee']) name, generate_series(1, 3) day",
    );
    database.add_connector("shop", &deployment.name, recipe("The connector"));
    deployment.write("regulars.toml", format!("{}{}", recipe("Corrections"), recipe("Debezium")));
    let flags = format!("--config regulars.toml {QUERIES} --topics-checkins {}", deployment.topic("public.visits"));
    let mut daemon = deployment.start(&format!("{flags} --state state"));
    output_of(Command::new(SCRIPT).arg("connect").arg(database.dir.path()).arg(&deployment.brokers));
    daemon.until("the table's snapshot", |status| status["visits"] == 12 && status["lag"] == 0);
    daemon.stop();

    // Ana's sales are 1 to 3, Ben's 4 to 6, Cy's 7 to 9 and Dee's 10 to 12.
    let clock = jiff::Timestamp::from_second(jiff::Timestamp::now().as_second()).unwrap().to_string();
    for statement in [
        "UPDATE visits SET status = 'voided' WHERE id IN (4, 10)",
        "UPDATE visits SET status = 'paid' WHERE id = 4",
        "DELETE FROM visits WHERE id = 11",
        "UPDATE visits SET customer_id = 'zed' WHERE id = 7",
        "UPDATE visits SET id = 20 WHERE id = 1",
        "UPDATE visits SET store_id = 'cafe' WHERE id = 5",
        &format!("UPDATE visits SET visited_at = '{clock}' WHERE id = 2"),
    ] {
        database.sql("shop", statement);
    }
    let rows = "COPY (SELECT customer_id, store_id, visited_at, status FROM visits) TO STDOUT WITH CSV HEADER";
    deployment.write("data/checkins.csv", database.sql("shop", rows));
    let answers = deployment.answers(&format!("--data data {QUERIES} --keep status=paid"));
    assert_eq!(Vec::from_iter(answers.values().map(|[users, _]| users.len())), [4, 3]);

    // From the snapshot, and then from Kafka alone.
    for state in ["--state state", ""] {
        let mut daemon = deployment.start(&format!("{flags} {state}"));
        assert_eq!(daemon.settle(&clock)["visits"], 10);
        assert_eq!(deployment.published(), answers);
        daemon.stop();
    }
    assert!(deployment.reasons().is_empty());
}
