"""Other programs as clients: schemathesis, the examples, and a subscriber of another instance."""

import json
import subprocess
import sys
from typing import Any

from deployment import BINARY, FRIENDS, PATIENCE_S, ROOT, Daemon, Deployment, until

OPENAPI = ROOT / "schemas/openapi.json"


def test_schemathesis_finds_no_server_error_and_no_reply_that_breaks_the_document(deployment: Deployment) -> None:
    daemon = deployment.start("--write-token=0123456789-writer")
    daemon.http.headers["Authorization"] = "Bearer 0123456789-writer"
    daemon.register("burgers")
    deployment.visit(1, FRIENDS)
    until(lambda: daemon.members("burgers"))
    subprocess.run(["openapi-spec-validator", OPENAPI], check=True)
    checks = ["not_a_server_error", "unsupported_method", "ignored_auth"]
    checks += [f"{part}_conformance" for part in ["status_code", "content_type", "response_headers", "response_schema"]]
    # The event stream never ends, and tests/http follows it.
    scope = ["--exclude-path=/v1/changes", "--phases=examples,coverage,fuzzing", "--max-examples=25", "--seed=1"]
    call = [f"--url={daemon.url}", "--header=Authorization: Bearer 0123456789-writer", f"--checks={','.join(checks)}"]
    command = ["schemathesis", "run", str(OPENAPI), *call, *scope, "--suppress-health-check=all"]
    subprocess.run(command, cwd=deployment.folder, check=True, timeout=600)


def test_a_query_registered_on_one_instance_is_followed_on_the_other(deployment: Deployment) -> None:
    first, second = deployment.start(), deployment.start()
    until(lambda: all(len(daemon.get("/v1/status")["partitions"]) == 4 for daemon in (first, second)))
    names = {f"q{n}" for n in range(16)}
    for name in names:
        first.register(name)
    with second.http.get(f"{second.url}/v1/changes", stream=True, timeout=PATIENCE_S) as stream:
        deployment.visit(1, FRIENDS[:3])
        events = (json.loads(line[6:]) for line in stream.iter_lines(None) if line.startswith(b"data: "))
        changes = (event for event in events if "query" in event)
        assert {next(changes)["query"] for _ in names} == names
    assert 0 < second.get("/v1/status")["owned_queries"] < len(names)
    for name in names:
        assert second.get(f"/v1/communities/{name}/graph")["friendships"] == [[0, 1], [0, 2], [1, 2]]


def test_the_python_subscriber_joins_late_and_misses_nothing(deployment: Deployment, daemon: Daemon) -> None:
    days = iter(range(100_000))

    def play() -> bool:
        day = next(days)
        deployment.visit(day, ["ana", *FRIENDS[1 + day % 3 :][:2]], ["grill", "diner"][day % 2])
        return True

    names = [f"q{days}" for days in (1, 2, 3)]
    for name in names:
        daemon.register(name, window=f"{name[1]}d")
    play()
    until(lambda: daemon.members("q1"))
    output = deployment.folder / "output"
    flags = [f"--brokers={deployment.brokers}", f"--deployment={deployment.name}"]
    with output.open("w") as file:
        subscriber = subprocess.Popen([sys.executable, ROOT / "examples/subscriber.py", *flags], stdout=file)

    def folded() -> dict[str, Any]:
        assert subscriber.poll() is None
        return {line["query"]: line for line in map(json.loads, output.read_text().split("\n")[:-1])}

    def published() -> dict[str, Any]:
        answers = [daemon.get(f"/v1/communities/{name}") for name in names]
        return {it["query"]: {key: it[key] for key in ("query", "seq", "users", "places")} for it in answers}

    try:
        # Changes keep coming while it starts, and for some days after.
        until(lambda: play() and "q1" in folded())
        joined_at = folded()["q1"]["seq"]
        until(lambda: play() and published()["q1"]["seq"] > joined_at + 5)
        until(lambda: folded() == published())
    finally:
        subscriber.kill()
        subscriber.wait()


def test_the_embedded_engine_forms_changes_and_dissolves_a_group() -> None:
    assert subprocess.check_output([BINARY.parent / "examples/embed"], text=True).splitlines() == [
        '2026-01-05T19:00:00Z Formed: joined ["ana", "ben", "cleo"], left []',
        '2026-01-08T19:00:00Z Changed: joined ["dev"], left []',
        '2026-01-13T19:00:00Z Dissolved: joined [], left ["ana", "ben", "cleo", "dev"]',
    ]
