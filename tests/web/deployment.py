"""Daemons with topics of their own, over a town where ana, ben, cleo and dev are all friends."""

import csv
import itertools
import json
import os
import subprocess
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote

import requests
from confluent_kafka import Producer

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("TEST_BINARY", ROOT / "target/debug/regulars"))
FIRST_PORT = int(os.environ.get("TEST_WEB_PORT", "19510"))
PATIENCE_S = 60

MARKUP = "<img src=x onerror=\"document.title='run'\"><b id=markup>&amp;/?#%"
FRIENDS = ["ana", "ben", "cleo", "dev", MARKUP]
BURGERS = {"user": "ana", "keywords": ["burger"], "window": "7d"}
TABLES = {
    "friendships": [("source", "target"), *itertools.combinations(FRIENDS, 2)],
    "places": [
        ("id", "lat", "lon", "keywords"),
        ("grill", 40.700, -74.000, "burger"),
        ("diner", 40.704, -74.003, "burger|burrito"),
        (MARKUP, 40.702, -74.000, MARKUP),
    ],
    "road_nodes": [("id", "lat", "lon"), (1, 40.700, -74.000), (2, 40.704, -74.000), (3, 40.704, -74.003)],
    "road_edges": [("source", "target", "length"), (1, 2, 445), (2, 3, 253)],
}


def until(look: Callable[[], Any]) -> Any:
    """The first true value of `look`, which may fail to connect meanwhile."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        try:
            if found := look():
                return found
        except requests.ConnectionError:
            pass
        time.sleep(0.05)
    raise TimeoutError(f"still not so after {PATIENCE_S} s")


class Daemon:
    def __init__(self, command: list[Any], port: int) -> None:
        self.command = [*command, f"--listen=127.0.0.1:{port}"]
        self.port, self.url = port, f"http://127.0.0.1:{port}"
        self.http = requests.Session()
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen(self.command)
        try:
            until(lambda: self.http.get(f"{self.url}/readyz").ok)
        except TimeoutError:
            self.stop()
            raise

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait(PATIENCE_S)

    def call(self, method: str, path: str, body: Any = None) -> requests.Response:
        reply = self.http.request(method, self.url + path, json=body, timeout=PATIENCE_S)
        reply.raise_for_status()
        return reply

    def get(self, path: str) -> Any:
        return self.call("GET", path).json()

    def register(self, name: str, **fields: Any) -> None:
        self.call("PUT", f"/v1/queries/{quote(name, safe='')}", BURGERS | fields)

    def members(self, name: str) -> Any:
        return self.get(f"/v1/communities/{quote(name, safe='')}")["users"]


class Deployment:
    def __init__(self, brokers: str, folder: Path) -> None:
        self.brokers, self.folder, self.name = brokers, folder, uuid.uuid4().hex
        self.daemons: list[Daemon] = []
        self.producer = Producer({"bootstrap.servers": brokers})
        for name, rows in TABLES.items():
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows(rows)

    def start(self, *flags: str) -> Daemon:
        place = [f"--data={self.folder}", f"--brokers={self.brokers}", "--log-level=warn"]
        topics = [f"--deployment={self.name}", f"--topics-checkins={self.name}.checkins"]
        self.daemons.append(Daemon([BINARY, "run", *place, *topics, *flags], FIRST_PORT + 10 + len(self.daemons)))
        return self.daemons[-1]

    def send(self, day: int, users: list[str], place: str) -> None:
        """Checks users in, this many days into 2001, without waiting for the broker."""
        for user in users:
            check_in = {"user": user, "place": place, "time": 978_307_200 + day * 86_400}
            self.producer.produce(f"{self.name}.checkins", json.dumps(check_in), partition=0)

    def visit(self, day: int, users: list[str], place: str = "grill") -> None:
        self.send(day, users, place)
        assert self.producer.flush(PATIENCE_S) == 0
