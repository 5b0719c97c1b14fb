"""The metrics, the alert rules and the dashboard, with a real Prometheus."""

import json
import re
import subprocess
from collections.abc import Iterator
from typing import Any

import pytest
import requests
import yaml
from deployment import MARKUP, ROOT, Daemon, Deployment, until
from servers import PROMETHEUS, RULES, run_prometheus

DASHBOARD = ROOT / "deploy/grafana/dashboard.json"
TOKEN = "0123456789-writer"


@pytest.fixture
def daemon(deployment: Deployment) -> Daemon:
    flags = [f"--state={deployment.folder}/state", "--snapshot-interval=1s", "--metrics-max-queries=4"]
    daemon = deployment.start(*flags, f"--write-token={TOKEN}")
    daemon.http.headers["Authorization"] = f"Bearer {TOKEN}"
    for name in [MARKUP + '\\"\n', "deleted", "fades", "past-the-cap"]:
        daemon.register(name, window="7d" if name == "fades" else "30d")
    daemon.register("all", user="*", window="30d")
    deployment.visit(1, ["ana", "ben", "cleo"])
    until(lambda: daemon.members("fades") and daemon.get("/v1/status")["snapshot_at"])
    return daemon


@pytest.fixture
def prometheus(deployment: Deployment, daemon: Daemon) -> Iterator[None]:
    with run_prometheus(deployment.folder, daemon, TOKEN):
        yield


def ask(expression: str) -> Any:
    reply = requests.get(f"http://{PROMETHEUS}/api/v1/query", {"query": expression}).json()
    assert reply["status"] == "success", (expression, reply)
    return reply["data"]["result"]


def names_in(text: str) -> set[str]:
    """The daemon's metrics. Those of `deliver` are checked with it."""
    return set(re.findall(r"\bregulars_(?!deliver_)\w+", text))


def test_metrics_pass_promtool_keep_to_the_cap_and_are_those_that_are_named(daemon: Daemon) -> None:
    text = daemon.call("GET", "/metrics").text
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
    assert "regulars_queries_without_metrics 1\n" in text and "past-the-cap" not in text

    # It has a series only while a query is behind, which the simulation brings about.
    while_behind = {"regulars_query_behind_seconds"}
    families = set(re.findall(r"^# TYPE (\w+)", text, re.MULTILINE)) | while_behind
    assert names_in(RULES.read_text() + DASHBOARD.read_text()) <= names_in(text) | while_behind
    manual = names_in((ROOT / "docs/monitoring.md").read_text())
    assert {name for name in manual ^ families if not name.startswith("regulars_process_")} == set()


@pytest.mark.usefixtures("prometheus")
def test_the_alert_fires_for_a_dissolved_group_and_not_a_deleted_one(deployment: Deployment, daemon: Daemon) -> None:
    until(lambda: len(ask("regulars_query_users == 3")) == 3)
    assert ask('ALERTS{alertstate="firing"}') == []
    daemon.call("DELETE", "/v1/queries/deleted")
    deployment.visit(10, ["dev"])
    firing = until(lambda: ask('ALERTS{alertstate="firing"}'))
    assert [(it["metric"]["alertname"], it["metric"]["query"]) for it in firing] == [
        ("RegularsGroupDissolved", "fades")
    ]

    for panel in json.loads(DASHBOARD.read_text())["panels"]:
        for target in panel.get("targets", []):
            expression = target["expr"].replace("$__rate_interval", "1m").replace("$job", ".+").replace("$query", ".+")
            assert ask(expression), f"the panel {panel['title']!r} would be empty"


def test_each_rule_has_a_case_that_fires_and_says_what_to_do() -> None:
    subprocess.run(["promtool", "check", "config", RULES.parent / "prometheus.yml"], check=True)
    cases = RULES.with_suffix(".test.yml")
    subprocess.run(["promtool", "test", "rules", cases], check=True)
    checks = [check for case in yaml.safe_load(cases.read_text())["tests"] for check in case["alert_rule_test"]]
    rules = [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]
    assert {rule["alert"] for rule in rules} == {check["alertname"] for check in checks if check.get("exp_alerts")}
    assert all(rule["annotations"]["action"] for rule in rules)
