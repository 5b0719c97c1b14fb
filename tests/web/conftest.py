"""A real broker, and daemons over a small town. `.ci/web` installs the tools and runs these tests."""

import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from deployment import FIRST_PORT, ROOT, Daemon, Deployment


@pytest.fixture(scope="session")
def brokers(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    if running := os.environ.get("TEST_BROKER"):
        yield running
        return
    script, folder = ROOT / "scripts/kafka", tmp_path_factory.mktemp("kafka")
    try:
        yield subprocess.check_output([script, "start", folder, str(FIRST_PORT)], text=True).strip()
    finally:
        subprocess.run([script, "kill", folder], check=False)


@pytest.fixture
def deployment(brokers: str, tmp_path: Path) -> Iterator[Deployment]:
    deployment = Deployment(brokers, tmp_path)
    yield deployment
    for daemon in deployment.daemons:
        daemon.stop()


@pytest.fixture
def daemon(deployment: Deployment) -> Daemon:
    return deployment.start()
