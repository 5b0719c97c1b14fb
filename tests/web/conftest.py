"""A real broker, and daemons over a small town. `.ci/web` installs the tools and runs these tests."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from deployment import FIRST_PORT, PATIENCE_S, ROOT, Daemon, Deployment
from playwright.sync_api import Browser, ConsoleMessage, Page, expect, sync_playwright

expect.set_options(timeout=PATIENCE_S * 1000)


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


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])


@pytest.fixture
def provoked() -> list[str]:
    """A test adds part of each error in the browser's console that it brings about on purpose."""
    return []


@pytest.fixture
def page(browser: Browser, provoked: list[str]) -> Iterator[Page]:
    """A page that must throw nothing, log no other error, and fetch from nowhere but this machine."""
    page, faults = browser.new_page(), list[str]()

    def note(line: ConsoleMessage) -> None:
        if line.type == "error" and not any(part in line.text for part in provoked):
            faults.append(f"{line.text} ({line.location['url']})")

    page.set_default_timeout(PATIENCE_S * 1000)
    page.on("pageerror", lambda error: faults.append(str(error.stack)))
    page.on("console", note)
    page.on("request", lambda sent: None if "//127.0.0.1:" in sent.url else faults.append(sent.url))
    yield page
    page.close()
    assert faults == []
