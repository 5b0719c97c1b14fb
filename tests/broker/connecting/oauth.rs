//! SASL OAUTHBEARER, with tokens from an endpoint on loopback, a file and a command.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::json;

use crate::harness::{Deployment, Instance, eventually};
use crate::kit::{QUERIES, TRIO, managed_broker, refuses};

const SECRET: &str = "correct-horse-battery";

fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// An unsigned JSON Web Token.
fn token(principal: &str, expiry: i64) -> String {
    let parts = [json!({"alg": "none"}), json!({"sub": principal, "iat": now() - 60, "exp": expiry})];
    parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string()) + ".").concat()
}

/// A token endpoint that is down for its first request, and then gives tokens that last ten seconds.
struct Endpoint {
    url: String,
    /// Each token with its expiry.
    issued: Arc<Mutex<Vec<(String, i64)>>>,
}

impl Endpoint {
    fn start() -> Self {
        Self::with_principals(|_| "app".to_owned())
    }

    /// `principal` is given the number of the request.
    fn with_principals(principal: fn(usize) -> String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = Self { url: format!("http://{}/token", listener.local_addr().unwrap()), issued: Arc::default() };
        let issued = endpoint.issued.clone();
        std::thread::spawn(move || {
            for (count, stream) in listener.incoming().flatten().enumerate() {
                let (status, body) = if !is_authorized(&stream) {
                    (401, json!({"error": "invalid_client"}))
                } else if count == 0 {
                    (503, json!({}))
                } else {
                    let expiry = now() + 10;
                    let token = token(&principal(count), expiry);
                    issued.lock().unwrap().push((token.clone(), expiry));
                    (200, json!({"access_token": token, "token_type": "Bearer", "expires_in": 10}))
                };
                let body = body.to_string();
                write!(
                    &stream,
                    "HTTP/1.1 {status} \r\ncontent-length: {}\r\nconnection: close\r\n\r\n{body}",
                    body.len()
                )
                .ok();
            }
        });
        endpoint
    }

    fn flags(&self, secret: &str) -> String {
        let properties = [
            "method=oidc",
            &format!("token.endpoint.url={}", self.url),
            "client.id=app",
            &format!("client.secret={secret}"),
            "scope=kafka",
            "extensions=logicalCluster=lkc-1,identityPoolId=pool-1",
        ];
        properties.map(|property| format!(" -X sasl.oauthbearer.{property}")).concat()
    }
}

fn is_authorized(stream: &TcpStream) -> bool {
    let mut reader = BufReader::new(stream);
    let head: Vec<_> = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header = |name| head.iter().find_map(|line| line.strip_prefix(name)).unwrap_or_default();
    let mut form = String::new();
    reader.take(header("content-length: ").parse().unwrap_or(0)).read_to_string(&mut form).ok();
    header("authorization: Basic ") == STANDARD.encode(format!("app:{SECRET}"))
        && form == "grant_type=client_credentials&scope=kafka"
}

fn deployment() -> Deployment {
    Deployment::on(&managed_broker().address()).with_grill()
}

fn flags(source: &str) -> String {
    let broker = format!("127.0.0.1:{}", managed_broker().port + 2);
    format!("{QUERIES} --brokers {broker} -X security.protocol=SASL_PLAINTEXT -X sasl.mechanism=OAUTHBEARER {source}")
}

fn spawn(deployment: &Deployment, source: &str) -> Instance {
    let mut command = deployment.command(&format!("run --data data {}", flags(source)));
    Instance::spawn(command.env("NO_PROXY", "127.0.0.1").env("no_proxy", "127.0.0.1"))
}

#[test]
#[ignore = "needs a broker"]
fn client_credentials_work_past_the_first_tokens_expiry_and_no_secret_is_logged() {
    let (deployment, endpoint) = (deployment(), Endpoint::start());
    let mut daemon = spawn(&deployment, &format!("{} --log-level debug -X debug=conf", endpoint.flags(SECRET)));
    daemon.until("it is ready", |status| status["ready"] == true);
    daemon.settle(&deployment.visit(&TRIO, 1));
    let expiry = endpoint.issued.lock().unwrap()[0].1;
    eventually("the first token to expire", || (now() > expiry + 1).then_some(()));
    daemon.settle(&deployment.visit(&["dee"], 2));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    let log = daemon.stop();
    assert!(!log.contains(SECRET) && endpoint.issued.lock().unwrap().iter().all(|(token, _)| !log.contains(token)));
}

#[test]
#[ignore = "needs a broker"]
fn a_refusal_by_the_endpoint_or_by_the_broker_says_which() {
    let (deployment, endpoint) = (deployment(), Endpoint::start());
    deployment.write("token", "not-a-web-token");
    let by_endpoint = spawn(&deployment, &endpoint.flags("tr0ub4dor"));
    let by_broker = spawn(&deployment, "--oauth-token-file token");
    assert!(!refuses(by_endpoint, &[&endpoint.url, "401", "invalid_client", "client.secret"]).contains("tr0ub4dor"));
    assert!(!refuses(by_broker, &["the broker refuses the OAuth token"]).contains("not-a-web-token"));
}

#[test]
#[ignore = "needs a broker"]
fn a_token_comes_from_a_file_once_that_is_there_or_from_a_command() {
    let deployment = deployment();
    let mut daemon = spawn(&deployment, "--oauth-token-file token");
    let says_why = |problem: &str| problem.starts_with("cannot get an OAuth token from token");
    daemon.until("it says why it waits", |status| status["problem"].as_str().is_some_and(says_why));
    deployment.write("token", token("app", now() + 3_600) + "\n");
    daemon.until("it is ready", |status| status["ready"] == true);
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.stop();

    deployment.write("settings.toml", r#"oauth_token_command = "cat token""#);
    let (status, report) = deployment.check(&flags("--config settings.toml"));
    assert_eq!(status, Some(0), "{report}");
    spawn(&deployment, "--config settings.toml").settle(&deployment.visit(&["dee"], 2));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_principal_that_changes_with_each_token_is_named_and_stops_no_commit_for_long() {
    let (deployment, endpoint) = (deployment(), Endpoint::with_principals(|count| format!("session-{count}")));
    let mut daemon = spawn(&deployment, &endpoint.flags(SECRET));
    daemon.until("it is ready", |status| status["ready"] == true);
    daemon.settle(&deployment.visit(&TRIO, 1));
    // Commits follow one another through three re-authentications, so that one of those falls within a transaction.
    let end = now() + 25;
    for second in (1_767_400_000..).take_while(|_| now() < end) {
        let (began, time) = (now(), jiff::Timestamp::from_second(second).unwrap().to_string());
        let check_in = json!({"user": "dee", "place": "grill", "time": time}).to_string();
        deployment.send("checkins", [("dee", Some(check_in))]);
        daemon.settle(&time);
        assert!(now() - began < 30, "a commit waited for its transaction to time out");
    }
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    let log = daemon.stop();
    assert!(log.contains("AWS_ROLE_SESSION_NAME") && !log.contains("newer instance"), "{log}");
}
