"""`regulars explore` in a real Chromium, and going live from it on a real broker."""

import re
import subprocess
from typing import Any

from deployment import BINARY, FIRST_PORT, Daemon, Deployment, until
from playwright.sync_api import Page, expect


def explore(deployment: Deployment, *flags: str) -> Daemon:
    subprocess.run([BINARY, "generate", f"--out={deployment.folder}", "--force"], check=True)
    (deployment.folder / "friendships.csv").unlink()
    command = [BINARY, "explore", f"--data={deployment.folder}", "--companions", *flags]
    deployment.daemons.append(Daemon(command, FIRST_PORT + 10))
    return deployment.daemons[-1]


def test_the_page_says_that_inferred_friendships_are_hindsight(deployment: Deployment, page: Page) -> None:
    page.goto(explore(deployment).url)
    expect(page.locator("#connection")).to_have_text("Exploring")
    page.get_by_text("they were not yet known at the time").click()
    expect(page.get_by_text(re.compile("Read .* visits by"))).to_be_visible()
    expect(page.locator(".totals .all b")).to_have_text(re.compile("^[1-9]"))


def test_the_form_says_that_an_edit_replays_the_history_and_why_its_preview_has_fewer_members(
    deployment: Deployment, page: Page
) -> None:
    page.goto(f"{explore(deployment).url}/#/edit?id=groups")
    page.get_by_label("Visits to stay").fill("1")
    page.get_by_label("Visits to join").fill("4")
    page.get_by_role("button", name="Replace").click()
    expect(page.locator(".review")).to_contain_text("The whole history is replayed")
    expect(page.locator(".review")).not_to_contain_text("would")
    expect(page.locator(".outcome")).to_contain_text("without those who could only stay")


def test_feed_and_run_with_the_saved_settings_give_the_same_groups(deployment: Deployment) -> None:
    def groups(daemon: Daemon) -> Any:
        return [(it["query"], it["users"]) for it in daemon.get("/v1/communities")["communities"]]

    live = deployment.folder / "live"
    explored = groups(explore(deployment, f"--save={live}"))
    assert explored
    config = f"--config={live}/regulars.toml"
    topic = f"--topics-checkins={deployment.name}.checkins"
    subprocess.run([BINARY, "feed", config, f"--brokers={deployment.brokers}", topic], check=True)
    daemon = deployment.start(config)
    until(lambda: groups(daemon) == explored)
