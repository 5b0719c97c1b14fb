"""From a check-in to a webhook, through the daemon, Prometheus with the shipped rules, and a real Alertmanager."""

import json
import re
import subprocess
import threading
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

import pytest
import requests
import yaml
from deployment import ROOT, Daemon, Deployment, until
from servers import ALERTMANAGER, PROMETHEUS, RULES, run_alertmanager, run_prometheus

ROUTES = ROOT / "deploy/alertmanager/alertmanager.yml"
LOUD = "<!channel> & co"


class Webhooks(HTTPServer):
    """Keeps what is posted to it, by path."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Receiver)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.posts: dict[str, list[Any]] = defaultdict(list)

    def alerts(self, path: str) -> set[tuple[str, str | None]]:
        labels = [alert["labels"] for post in self.posts[path] for alert in post["alerts"]]
        return {(it["alertname"], it.get("query")) for it in labels}


class Receiver(BaseHTTPRequestHandler):
    server: Webhooks

    def do_POST(self) -> None:
        self.server.posts[self.path].append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"ok")


@pytest.fixture
def webhooks() -> Iterator[Webhooks]:
    with Webhooks() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def routes_to(webhooks: Webhooks, folder: Path) -> Any:
    """The shipped routes, with no waits, and with the business's alerts going to both of its receivers."""
    config = yaml.safe_load(ROUTES.read_text())
    operators, business, chat = config["receivers"]
    for receiver in [operators, business]:
        receiver["webhook_configs"][0]["url"] = f"{webhooks.url}/{receiver['name']}"
    (folder / "chat-url").write_text(f"{webhooks.url}/chat\n")
    chat["slack_configs"][0]["api_url_file"] = str(folder / "chat-url")
    pace = {"group_wait": "0s", "group_interval": "1s"}
    [route] = config["route"]["routes"]
    del route["routes"]
    config["route"] |= pace | {"routes": [route | pace | {"continue": True}, route | pace | {"receiver": chat["name"]}]}
    return config


def rules_without_waits(folder: Path) -> Path:
    rules = yaml.safe_load(RULES.read_text())
    for group in rules["groups"]:
        for rule in group["rules"]:
            rule.pop("for", None)
    (folder / RULES.name).write_text(yaml.dump(rules))
    return folder / RULES.name


def test_the_business_hears_of_a_group_at_risk_and_operators_of_a_bad_record(
    deployment: Deployment, daemon: Daemon, webhooks: Webhooks
) -> None:
    # Ben's only visit to the grill is about to expire. Nobody at the diner is slipping.
    daemon.register(LOUD, places=["grill"], window="30d")
    daemon.register("safe", keywords=["burrito"], window="30d")
    deployment.visit(1, ["ben"])
    deployment.visit(30, ["ana", "cleo", "dev"], "diner")
    deployment.visit(30, ["ana", "cleo"])
    folder = deployment.folder
    with (
        run_alertmanager(folder, routes_to(webhooks, folder)),
        run_prometheus(folder, daemon, rules=rules_without_waits(folder), alerting=True),
    ):
        series = {"query": "regulars_dead_letters_total"}
        until(lambda: requests.get(f"http://{PROMETHEUS}/api/v1/query", series).json()["data"]["result"])
        deployment.producer.produce(f"{deployment.name}.checkins", "not a check-in", partition=0)
        deployment.producer.flush()
        until(lambda: ("RegularsDeadLetters", None) in webhooks.alerts("/operators"))
        until(lambda: webhooks.posts["/business"] and webhooks.posts["/chat"])

    assert webhooks.alerts("/business") == {("RegularsGroupAtRisk", LOUD)}
    assert all(query is None for _, query in webhooks.alerts("/operators"))
    message = webhooks.posts["/chat"][0]
    assert "&lt;!channel&gt; &amp; co" in message["attachments"][0]["text"] and "<!" not in json.dumps(message)


def test_two_dissolutions_five_minutes_apart_both_reach_the_business(webhooks: Webhooks, tmp_path: Path) -> None:
    """The shipped routes, with a second for each minute. A dissolved group's alert lasts ten minutes."""
    text = re.sub(r"(group_interval: \d+)m", r"\1s", ROUTES.read_text())
    text = re.sub(r"(group_interval: \d+)h", r"\1m", text).replace("group_wait: 30s", "group_wait: 500ms")
    config = yaml.safe_load(text.replace("http://127.0.0.1:5001", webhooks.url))
    with run_alertmanager(tmp_path, config):
        for group in ["all~1", "all~2"]:
            labels = {"alertname": "RegularsGroupDissolved", "severity": "info", "job": "regulars", "query": group}
            ends_at = (datetime.now(UTC) + timedelta(seconds=10)).isoformat()
            alerts = [{"labels": labels, "endsAt": ends_at}]
            requests.post(f"http://{ALERTMANAGER}/api/v2/alerts", json=alerts).raise_for_status()
            until(lambda: webhooks.posts["/business"])
        until(lambda: len(webhooks.posts["/business"]) > 1)
    second = {it["labels"]["query"]: it["status"] for it in webhooks.posts["/business"][1]["alerts"]}
    assert second["all~2"] == "firing"


def test_each_rule_is_routed_to_its_audience() -> None:
    subprocess.run(["amtool", "check-config", ROUTES], check=True)
    for group in yaml.safe_load(RULES.read_text())["groups"]:
        audience = {"regulars-operations": "operators", "regulars-groups": "business"}[group["name"]]
        for rule in group["rules"]:
            labels = [f"{name}={value}" for name, value in (rule["labels"] | {"alertname": rule["alert"]}).items()]
            test = ["amtool", "config", "routes", "test", f"--config.file={ROUTES}", f"--verify.receivers={audience}"]
            subprocess.run([*test, *labels], check=True)
