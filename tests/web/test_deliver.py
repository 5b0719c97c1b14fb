"""`regulars deliver` on a real broker, against a receiver that verifies with the Standard Webhooks library."""

import base64
import json
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import pytest
import requests
from confluent_kafka import Consumer, TopicPartition
from deployment import BINARY, FIRST_PORT, MARKUP, PATIENCE_S, ROOT, Daemon, Deployment, until
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

SECRET, NEXT_SECRET = ("whsec_" + base64.b64encode(bytes([byte] * 32)).decode() for byte in (1, 2))
TOKEN = "token-in-the-url"
METRICS = f"127.0.0.1:{FIRST_PORT + 30}"
Reply = tuple[int, dict[str, str]]


@dataclass
class Try:
    at: float
    path: str
    id: str
    body: Any
    status: int


class Crm(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.tries: list[Try] = []
        self.reply: Callable[[Any], Reply] = lambda _: (204, {})

    def of(self, user: str) -> list[Try]:
        return [it for it in self.tries if it.body["data"]["user"] == user]

    def accepted(self, user: str) -> list[str]:
        """The types of a user's events, each once."""
        return list({it.id: it.body["type"] for it in self.of(user) if it.status == 204}.values())


class Handler(BaseHTTPRequestHandler):
    server: Crm

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        try:
            status, headers = self.server.reply(Webhook(SECRET).verify(body, dict(self.headers)))
        except WebhookVerificationError:
            status, headers = 401, {}
        self.server.tries.append(Try(time.monotonic(), self.path, self.headers["webhook-id"], json.loads(body), status))
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()


class Deliverers:
    def __init__(self, deployment: Deployment, crm: Crm, log: Path) -> None:
        place = [f"--brokers={deployment.brokers}", f"--deployment={deployment.name}", f"--metrics-listen={METRICS}"]
        self.command = [BINARY, "deliver", f"--url={crm.url}/{TOKEN}?key={TOKEN}", "--log-level=trace", *place]
        self.log, self.started = log, list[subprocess.Popen[bytes]]()

    def start(self, *flags: str, secret: str = SECRET) -> subprocess.Popen[bytes]:
        with self.log.open("a") as log:
            env = os.environ | {"REGULARS_WEBHOOK_SECRET": secret}
            self.started.append(subprocess.Popen([*self.command, *flags], env=env, stderr=log))
        return self.started[-1]


def names_in(text: str) -> set[str]:
    return set(re.findall(r"\bregulars_deliver_\w+", text))


def metric(series: str) -> float:
    lines = requests.get(f"http://{METRICS}/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"regulars_deliver_{series}"))


@pytest.fixture
def crm() -> Iterator[Crm]:
    with Crm() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def deliver(deployment: Deployment, crm: Crm, tmp_path: Path) -> Iterator[Deliverers]:
    deliverers = Deliverers(deployment, crm, tmp_path / "deliver.log")
    yield deliverers
    for process in deliverers.started:
        process.kill()
        process.wait()
    log = deliverers.log.read_text()
    print(log[-4000:])
    assert not any(secret in log for secret in [TOKEN, SECRET[6:], NEXT_SECRET[6:]])


@pytest.fixture
def daemon(deployment: Deployment) -> Daemon:
    """Ana, Ben and Cleo are the first answer. Then Dev and one more join, come to be at risk, and leave."""
    daemon = deployment.start("--member-events")
    deployment.visit(1, ["ana", "ben", "cleo"])
    until(lambda: daemon.get("/v1/status")["visits"] == 3)
    daemon.register("burgers")
    until(lambda: daemon.members("burgers"))
    for day, users in [(2, ["dev", MARKUP]), (5, ["ana", "ben", "cleo"]), (8, ["ana"]), (9, ["ana"])]:
        deployment.visit(day, users)
        until(lambda day=day: (daemon.get("/v1/status")["clock"] or "").startswith(f"2001-01-{day + 1:02}"))
    return daemon


STORY = ["member.joined", "member.at_risk", "member.left"]


@pytest.mark.usefixtures("daemon")
def test_events_arrive_signed_and_in_order_and_only_those_asked_for(crm: Crm, deliver: Deliverers) -> None:
    process = deliver.start(secret=f"{NEXT_SECRET} {SECRET}")
    until(lambda: crm.accepted("dev") == crm.accepted(MARKUP) == STORY)
    assert len(crm.tries) == 6, "the first answer is not sent"
    left = crm.of("dev")[-1]
    data = {"id": left.id, "type": "left", "query": "burgers", "user": "dev", "group": "burgers"}
    data |= {"at": "2001-01-10T00:00:00Z", "cause": "stream", "because": "window"}
    assert left.body == {"type": "member.left", "timestamp": data["at"], "data": data}
    assert left.path == f"/{TOKEN}?key={TOKEN}"
    until(lambda: metric('events_total{outcome="delivered"}') == 6)
    scrape = requests.get(f"http://{METRICS}/metrics").text
    subprocess.run(["promtool", "check", "metrics"], input=scrape, text=True, check=True)
    manual, rules = ((ROOT / path).read_text() for path in ["docs/monitoring.md", "deploy/prometheus/alerts.yml"])
    assert names_in(rules) <= names_in(manual) == names_in(scrape)
    process.terminate()
    assert process.wait(PATIENCE_S) == 0

    crm.tries.clear()
    deliver.start("--causes=start,stream", "--types=member.joined", "--query=burgers")
    until(lambda: metric("events_total") == 9)
    assert sorted(it.body["data"]["user"] for it in crm.tries) == sorted(["ana", "ben", "cleo", "dev", MARKUP])


@pytest.mark.usefixtures("daemon")
def test_nothing_is_lost_to_a_wrong_secret_a_redirect_or_a_crash_and_a_clean_stop_repeats_nothing(
    deployment: Deployment, crm: Crm, deliver: Deliverers
) -> None:
    crm.reply = lambda _: (307, {"Location": "/elsewhere"})
    for secret in [NEXT_SECRET, SECRET]:
        crm.tries.clear()
        process = deliver.start("--webhook-tries=1", secret=secret)
        until(lambda: len(crm.of("dev")) >= 2)
        assert (metric("waiting_events"), metric('events_total{outcome="dead_letter"}')) == (6, 0)
        assert {(it.path[:6], it.body["type"]) for it in crm.tries} == {("/token", "member.joined")}
        assert len({it.id for it in crm.of("dev")}) == 1
        process.send_signal(signal.SIGKILL)
        process.wait()

    crm.reply = lambda _: (204, {})
    process = deliver.start()
    until(lambda: crm.accepted("dev") == crm.accepted(MARKUP) == STORY)
    process.terminate()
    process.wait(PATIENCE_S)
    crm.tries.clear()
    deployment.visit(9, ["dev"])
    deliver.start()
    until(lambda: crm.tries)
    assert [it.body["type"] for it in crm.tries] == ["member.joined"]


@pytest.mark.usefixtures("daemon")
def test_retry_after_is_honoured_and_a_refused_event_becomes_a_dead_letter_that_blocks_nothing(
    deployment: Deployment, crm: Crm, deliver: Deliverers
) -> None:
    def reply(body: Any) -> Reply:
        if not crm.tries:
            return 429, {"Retry-After": "3"}
        return (422 if (body["data"]["user"], body["type"]) == ("dev", "member.joined") else 204), {}

    crm.reply = reply
    deliver.start("--webhook-tries=2", "--webhook-concurrency=1")
    until(lambda: crm.accepted("dev") == STORY[1:])
    assert crm.tries[1].at - crm.tries[0].at >= 3
    assert crm.accepted(MARKUP) == STORY and crm.of(MARKUP)[-1].at < crm.of("dev")[-2].at

    consumer = Consumer({"bootstrap.servers": deployment.brokers, "group.id": deployment.name})
    consumer.assign([TopicPartition(f"{deployment.name}.dead-letters", 0, 0)])
    letter = until(lambda: consumer.poll(1))
    assert json.loads(letter.value()) == crm.of("dev")[0].body["data"]
    assert dict(letter.headers())["reason"] == b"refused" and b"422" in dict(letter.headers())["detail"]
    assert metric('events_total{outcome="dead_letter"}') == 1
    consumer.close()
