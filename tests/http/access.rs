//! Tokens, and requests from other sites.

use std::process::Command;

use serde_json::Value;

use crate::daemon::{Daemon, OPENAPI};

const QUERY: &str = r#"{"user":"ana","keywords":["tea"]}"#;

/// A request for each operation in the OpenAPI document.
fn every_operation() -> Vec<(String, &'static str)> {
    let document: Value = serde_json::from_str(OPENAPI).unwrap();
    let mut all = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let body = if operation.get("requestBody").is_some() { QUERY } else { "" };
            all.push((format!("{} {}", method.to_uppercase(), path.replace("{id}", "cafe")), body));
        }
    }
    all
}

#[test]
fn with_tokens_only_the_probes_the_document_and_the_empty_page_are_open() {
    let daemon = Daemon::start(&["--read-token=0123456789-reader"]);
    for headers in [&[][..], &[("authorization", "Bearer 0123456789-readex")], &[("authorization", "Bearer ")]] {
        let open = every_operation().into_iter().filter(|(line, body)| daemon.send(line, headers, body).status != 401);
        assert_eq!(Vec::from_iter(open.map(|it| it.0)), ["GET /healthz", "GET /readyz", "GET /openapi.json"]);
    }
    assert_eq!(daemon.send("GET /metrics", &[], "").headers["www-authenticate"], r#"Bearer realm="regulars""#);
    assert_eq!(daemon.send("GET /", &[], "").status, 200);
}

#[test]
fn a_read_token_searches_and_only_a_write_token_registers() {
    let daemon =
        Daemon::start(&["--read-token=0123456789-reader", "--write-token=0123456789-former,0123456789-writer"]);
    let statuses = |token: &str| {
        let headers = [("authorization", &*format!("bearer {token}")), ("host", "any.example")];
        let calls = [("POST /v1/search", QUERY), ("PUT /v1/queries/new", QUERY), ("DELETE /v1/queries/cafe", "")];
        calls.map(|(line, body)| daemon.send(line, &headers, body).status)
    };
    assert_eq!(statuses("0123456789-reader"), [200, 403, 403]);
    assert_eq!(statuses("0123456789-writer"), [200, 201, 204]);
}

#[test]
fn another_site_can_neither_read_nor_write() {
    let daemon = Daemon::start(&[]);
    for headers in [
        &[("origin", "https://other.example")][..],
        &[("origin", "null")],
        &[("origin", "http://127.0.0.1:1")],
        &[("host", "other.example:8080"), ("origin", "http://other.example:8080")],
        &[("host", "localhost.other.example")],
        &[("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "script")],
    ] {
        for (line, body) in every_operation() {
            assert_eq!(daemon.send(&line, headers, body).status, 403, "{line} {headers:?}");
        }
    }
    assert_eq!(daemon.get("/v1/queries/cafe")["keywords"][0], "café");
}

#[test]
fn the_page_itself_a_link_to_it_and_a_listed_proxy_are_let_in() {
    let daemon = Daemon::start(&["--allowed-hosts=groups.example"]);
    for headers in [
        &[("origin", &*format!("http://{}", daemon.address)), ("sec-fetch-site", "same-origin")][..],
        &[("host", "LOCALHOST:8080")],
        &[("host", "[::1]:8080")],
        &[("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "document")],
        &[("host", "groups.example")],
        &[("origin", "https://groups.example")],
    ] {
        assert_eq!(daemon.send("GET /v1/status", headers, "").status, 200, "{headers:?}");
    }
}

#[test]
fn an_open_port_needs_a_flag_and_a_weak_token_is_refused_without_being_shown() {
    for (flag, fix) in [("--listen=0.0.0.0:0", "--allow-unauthenticated"), ("--write-token=hunter2", "16 or more")] {
        let output =
            Command::new(env!("CARGO_BIN_EXE_regulars")).args(["demo", "--duration=1s", flag]).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(message.contains(fix) && !message.contains("hunter2"), "{message}");
    }
}
