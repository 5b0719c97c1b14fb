//! SASL, TLS and ACLs, on one broker with a listener for each. Needs `keytool`, which comes with Java.

use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

use crate::harness::{Broker, Deployment, output_of};
use crate::kit::{QUERIES, TRIO, refuses};

const PASSWORD: &str = "correct-horse-battery";
const WRONG_PASSWORD: &str = "tr0ub4dor-and-three";
const PROTOCOLS: [&str; 3] = ["SASL_PLAINTEXT", "SSL", "SASL_SSL"];

/// The user `app` may do anything, and so may the test itself. The user `guest` may do nothing.
fn broker() -> &'static Broker {
    static BROKER: OnceLock<Broker> = OnceLock::new();
    BROKER.get_or_init(|| {
        let broker = Broker::own(settings);
        for mechanism in ["SCRAM-SHA-256", "SCRAM-SHA-512"] {
            let words = format!(
                "tool kafka.admin.ConfigCommand --bootstrap-server {} --alter --entity-type users",
                broker.address()
            );
            let mut tool = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/kafka"));
            tool.args(words.split(' ')).args(["--entity-name", "app", "--add-config"]);
            output_of(tool.arg(format!("{mechanism}=[password={PASSWORD}]")));
        }
        broker
    })
}

fn settings(dir: &Path, port: u16) -> String {
    let store = "-alias broker -keystore broker.p12 -storepass changeit";
    for words in ["-genkeypair -keyalg EC -dname CN=broker -ext san=ip:127.0.0.1", "-exportcert -rfc -file ca.pem"] {
        output_of(Command::new("keytool").current_dir(dir).args(words.split(' ')).args(store.split(' ')));
    }
    let extra: String =
        PROTOCOLS.iter().zip(port + 2..).map(|(name, port)| format!(",{name}://127.0.0.1:{port}")).collect();
    let mut lines = format!(
        "listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{}{extra}
        advertised.listeners=PLAINTEXT://127.0.0.1:{port}{extra}
        listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,SASL_PLAINTEXT:SASL_PLAINTEXT
        ssl.keystore.location={}/broker.p12
        ssl.keystore.password=changeit
        ssl.keystore.type=PKCS12
        sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
        authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
        super.users=User:ANONYMOUS;User:app\n",
        port + 1,
        dir.display(),
    );
    let plain = format!(r#"plain.PlainLoginModule required user_app="{PASSWORD}" user_guest="{PASSWORD}""#);
    let scram = "scram.ScramLoginModule required";
    for listener in ["sasl_plaintext", "sasl_ssl"] {
        for (mechanism, module) in [("plain", plain.as_str()), ("scram-sha-256", scram), ("scram-sha-512", scram)] {
            let module = format!("org.apache.kafka.common.security.{module};");
            lines += &format!("listener.name.{listener}.{mechanism}.sasl.jaas.config={module}\n");
        }
    }
    lines
}

fn deployment() -> Deployment {
    let deployment = Deployment::on(&broker().address()).with_grill();
    deployment.write("ca.pem", std::fs::read(broker().dir.join("ca.pem")).unwrap());
    deployment
}

/// Flags that reach the listener for `protocol`, with all the logging that there is.
fn flags(protocol: &str, mechanism: &str, user: &str, password: &str) -> String {
    let port = broker().port + 2 + PROTOCOLS.iter().position(|known| *known == protocol).unwrap() as u16;
    format!(
        "{QUERIES} --brokers 127.0.0.1:{port} --log-level debug -X debug=conf,security,broker \
         -X security.protocol={protocol} -X ssl.ca.location=ca.pem \
         -X sasl.mechanism={mechanism} -X sasl.username={user} -X sasl.password={password}"
    )
}

#[test]
#[ignore = "needs a broker"]
fn sasl_and_tls_work_and_the_password_is_in_no_log_status_metric_or_record() {
    for (protocol, mechanism) in [
        ("SASL_PLAINTEXT", "PLAIN"),
        ("SASL_PLAINTEXT", "SCRAM-SHA-256"),
        ("SSL", "PLAIN"),
        ("SASL_SSL", "PLAIN"),
        ("SASL_SSL", "SCRAM-SHA-512"),
    ] {
        let deployment = deployment();
        let mut daemon = deployment.start(&format!("{} --state state", flags(protocol, mechanism, "app", PASSWORD)));
        daemon.settle(&deployment.visit(&TRIO, 1));
        assert_eq!(deployment.story("burgers"), ["formed 3"], "{protocol} {mechanism}");
        let mut said = Vec::from(["/v1/status", "/metrics", "/readyz"].map(|path| daemon.get(path).unwrap().1));
        said.extend(deployment.read("progress").iter().map(|record| record.json().to_string()));
        let log = daemon.stop();
        assert!(log.contains("sasl.password"), "the settings were not logged");
        said.extend([log, String::from_utf8_lossy(&std::fs::read(deployment.path("state/snapshot")).unwrap()).into()]);
        assert!(said.iter().all(|text| !text.contains(PASSWORD)), "{protocol} {mechanism}");
    }
}

#[test]
#[ignore = "needs a broker"]
fn a_wrong_password_gets_a_message_that_says_so_and_does_not_repeat_it() {
    for (protocol, mechanism) in [("SASL_PLAINTEXT", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512")] {
        let (deployment, flags) = (deployment(), flags(protocol, mechanism, "app", WRONG_PASSWORD));
        let (status, log) = deployment.spawn(&flags).exit();
        assert!(
            status == Some(1) && log.contains("authentication failed at") && log.contains("check sasl.username"),
            "{log}"
        );
        assert!(!log.contains(WRONG_PASSWORD));
    }
}

#[test]
#[ignore = "needs a broker"]
fn a_certificate_that_is_not_trusted_is_named_as_the_problem() {
    let deployment = deployment();
    let mut daemon = deployment.spawn(&flags("SSL", "PLAIN", "app", PASSWORD).replace("-X ssl.ca.location=ca.pem", ""));
    let status = daemon.until("it says why", |status| status["problem"].to_string().contains("certificate"));
    assert_eq!(status["ready"], false);
}

#[test]
#[ignore = "needs a broker"]
fn a_user_without_permissions_is_pointed_to_the_acls() {
    let flags = flags("SASL_PLAINTEXT", "PLAIN", "guest", PASSWORD).replace("level debug", "level info");
    refuses(deployment().spawn(&flags), &["authorization failed", "ACLs"]);
}
