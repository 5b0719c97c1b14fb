"""What an analyst does with the page, in a real Chromium."""

import csv
import itertools
import json
import re
import subprocess
import threading
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from deployment import BINARY, FIRST_PORT, MARKUP, PATIENCE_S, ROOT, Daemon, Deployment, until
from playwright.sync_api import Locator, Page, expect

# The demo's query for every group.
GOING_OUT = {
    "user": "*",
    "keywords": ["restaurant", "cafe", "nightlife"],
    "window": "5d",
    "max_hops": 2,
    "min_user_visits": 3,
    "max_distance_m": 1800,
}
FORMULA = '=HYPERLINK("x","<b id=markup>Zoé</b>")'
TRIO = ["ana", "ben", "cleo"]


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def rename(path: Path, names: dict[str, str]) -> dict[str, str]:
    """Changes some names in a table, and returns them all."""
    rows = [row | {"name": names.get(row["id"], row["name"])} for row in read_rows(path)]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0].keys())
        writer.writeheader()
        writer.writerows(rows)
    return {row["id"]: row["name"] for row in rows}


def export(page: Page, what: str) -> list[dict[str, str]]:
    page.get_by_text("Export", exact=True).click()
    with page.expect_download() as download:
        page.get_by_role("button", name=f"{what} (CSV)").click()
    return read_rows(download.value.path())


def find(page: Page, typed: str, name: str) -> None:
    page.get_by_role("combobox", name="Find a store or a customer").fill(typed)
    page.get_by_role("option", name=name).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(name)


def column(table: Locator, title: str) -> Locator:
    expect(table).to_be_visible()
    return table.locator(f"td:nth-child({table.locator('th').all_text_contents().index(title) + 1})")


def on_the_eve(daemon: Daemon, change: Any) -> Any:
    eve = date.fromisoformat(change["at"][:10]) - timedelta(days=1)
    return daemon.get(f"/v1/communities/{change['query']}/at?time={eve}T23:59:59.999999Z")


def play_until_there_is_work(deployment: Deployment, daemon: Daemon) -> tuple[Any, str, Any]:
    """Sends the city's days until a store has a group at risk, and has had one end. Returns both, and the store."""
    check_ins = read_rows(deployment.folder / "checkins.csv")
    for number, (_, day) in enumerate(itertools.groupby(check_ins, lambda row: row["time"][:10])):
        for row in day:
            deployment.producer.produce(f"{deployment.name}.checkins", json.dumps(row), partition=0)
        assert deployment.producer.flush(PATIENCE_S) == 0
        until(lambda last=row["time"]: (it := daemon.get("/v1/status"))["clock"] == last and it["lag"] == 0)
        if number < 7:
            continue
        ended = daemon.get("/v1/history?query=going-out&type=dissolved")["changes"]
        ended = [
            it
            for it in ended
            if {"keywords", "min_user_visits"} & {*it["left_because"].values()} and on_the_eve(daemon, it)["users"]
        ]
        for group in daemon.get("/v1/communities?query=going-out")["communities"]:
            members = daemon.get(f"/v1/communities/{group['query']}/members")
            shares = [member["takes_along"] for member in members["members"]]
            if members["risk"] and min(shares) < max(shares) and len(shares) <= 12:
                for end, store in itertools.product(ended, group["places"]):
                    if store in end["places_removed"]:
                        return members, store, end
    raise AssertionError("the demo's city gave an analyst nothing to do")


def test_the_analysts_morning(deployment: Deployment, page: Page) -> None:
    subprocess.run([BINARY, "generate", f"--out={deployment.folder}", "--force"], check=True)
    daemon = deployment.start()
    daemon.call("PUT", "/v1/queries/going-out", GOING_OUT)
    group, store, end = play_until_there_is_work(deployment, daemon)
    holder = max(group["members"], key=lambda member: (member["takes_along"], member["influence"], member["friends"]))
    daemon.stop()
    names = rename(deployment.folder / "users.csv", {holder["user"]: FORMULA})
    rename(deployment.folder / "places.csv", {store: f"@Café {MARKUP}"})
    daemon.start()
    title, ended_title = (f"Group {it['query'].split('~')[1]}" for it in (group, end))

    page.goto(daemon.url)
    expect(page.get_by_role("heading", level=1)).to_have_text("Overview")
    groups = daemon.get("/v1/communities?query=going-out")["communities"]
    expect(page.locator(".totals .all b")).to_have_text(str(len(groups)))
    expect(page.locator(".totals .risk b")).to_have_text(str(daemon.get("/v1/at-risk")["total"]))
    page.get_by_label("Period").select_option("Last 30 days")
    endings = [it for it in daemon.get("/v1/history?type=dissolved&limit=1000")["changes"] if "merged_into" not in it]
    expect(page.locator(".totals .dissolved b")).to_have_text(str(len(endings)))

    # A store's groups.
    find(page, "cafe onerror", f"@Café {MARKUP}")
    rows = page.get_by_role("table", name="Its groups").locator("tbody tr")
    here = [it["query"] for it in groups if store in it["places"]]
    expect(rows).to_have_count(len(here))
    assert sorted(row["query"] for row in export(page, "Groups")) == here

    # One that is at risk, and who holds it together.
    rows.filter(has_text="Would").get_by_role("link", name=title, exact=True).click()
    expect(page.locator(".banner.risk")).to_contain_text(names[group["risk"]["members_at_risk"][0]])
    expect(page.locator(".leads dd").first).to_contain_text(FORMULA)
    table = page.get_by_role("table", name="Members", exact=True)
    expect(column(table, "Takes along").first).to_have_text(str(holder["takes_along"]))
    expect(table.locator(".badge.risk")).to_have_count(len(group["risk"]["members_at_risk"]))
    visits = sorted(member["visits"] for member in group["members"])
    for order in (visits[::-1], visits):
        table.get_by_role("button", name="Visits").click()
        expect(column(table, "Visits")).to_have_text([str(number) for number in order])
    exported = {row["user"]: row["name"] for row in export(page, "Members")}
    assert exported == {it["user"]: names[it["user"]] for it in group["members"]} | {holder["user"]: f"'{FORMULA}"}

    table.get_by_role("link", name=FORMULA).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(FORMULA)
    expect(column(page.get_by_role("table", name="Their groups"), "Group").get_by_role("link")).to_have_text(title)
    expect(page.locator("#markup, img[src=x]")).to_have_count(0)

    # Why another ended, before the restart.
    find(page, store, f"@Café {MARKUP}")
    page.locator(".feed .dissolved").get_by_role("link", name=ended_title, exact=True).click()
    ending = page.get_by_label("How it ended")
    for user, rule in end["left_because"].items():
        expect(ending.locator(".left", has=page.get_by_title(rule, exact=True))).to_contain_text(names[user])
    expect(ending).to_contain_text(re.compile("left: (too few|no) visits"))
    assert set(end["left_because"].values()) <= {row["left_because"] for row in export(page, "Changes")}
    ending.get_by_role("link", name="See it on the day before").click()
    eve = on_the_eve(daemon, end)
    expect(page.get_by_label("As it was on")).to_have_value(eve["at"][:10])
    then = column(page.get_by_role("table", name="Members on that day"), "Member")
    until(lambda: sorted(then.all_text_contents()) == sorted(names[user] for user in eve["users"]))
    expect(page.locator("#markup, img[src=x]")).to_have_count(0)


def test_a_customer_in_no_group_is_told_why(deployment: Deployment, page: Page) -> None:
    (deployment.folder / "users.csv").write_text("id,name\ndev,Dévi Rao\nana,Ana Silva\n", encoding="utf-8")
    daemon = deployment.start()
    daemon.register("all", user="*", min_user_visits=2)
    deployment.visit(1, [*TRIO, *TRIO, "dev"])
    until(lambda: daemon.get("/v1/communities")["communities"] and daemon.get("/v1/status")["visits"] == 7)
    page.goto(daemon.url)
    page.get_by_role("combobox", name="Find a store or a customer").fill("rao devi")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_contain_text(
        re.compile("In no group of all. Dévi Rao made 1 visit.*2 are needed")
    )
    expect(page.get_by_role("row", name="Ana Silva")).to_contain_text("Group 1")
    deployment.visit(2, ["dev"])
    expect(page.get_by_role("table", name="Their groups")).to_contain_text("Group 1")
    expect(page.locator(".feed")).to_contain_text("Joined Group 1")
    expect(page.locator(".verdict")).to_have_count(0)


def test_a_feed_leaves_out_places_until_asked_and_a_day_can_be_chosen(
    deployment: Deployment, daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    daemon.register("burgers")
    deployment.visit(1, ["dev"])
    deployment.visit(3, TRIO)
    until(lambda: len(daemon.members("burgers")) == 4)
    deployment.visit(9, ["ana"])
    until(lambda: daemon.members("burgers") == TRIO)
    deployment.visit(9, ["ben"], "diner")
    until(lambda: "diner" in daemon.get("/v1/communities/burgers")["places"])
    page.goto(f"{daemon.url}/#/community?id=burgers")
    latest = page.locator(".feed li").first
    expect(latest).to_contain_text("dev left: no visits in the window")
    page.get_by_label("Changes of places too").check()
    expect(latest).to_contain_text("Now at diner")

    page.get_by_label("As it was on").fill("2001-01-04")
    expect(column(page.get_by_role("table", name="Members on that day"), "Member")).to_have_text([*TRIO, "dev"])
    provoked.append("410")
    page.get_by_label("As it was on").fill("2000-12-24")
    expect(page.locator(".past .banner")).to_contain_text("it is not known what this community was then")
    page.get_by_role("link", name="Back to now").click()
    expect(page.get_by_role("table", name="Members", exact=True).locator("tbody tr")).to_have_count(3)


def test_with_no_roads_the_map_shows_other_places_or_the_tiles_that_are_set(deployment: Deployment, page: Page) -> None:
    for name in ["road_nodes.csv", "road_edges.csv"]:
        (deployment.folder / name).unlink()
    with (deployment.folder / "places.csv").open("a") as places:
        places.write("airport,40.64,-73.78,burger\n")
    page.goto(f"{deployment.start().url}/#/store?id=airport")
    expect(page.locator(".map .other")).to_have_count(3)
    expect(page.locator(".map .label", has_text="airport")).to_be_in_viewport()

    asked = list[tuple[str, str]]()

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            asked.append((self.path, self.headers["Referer"]))
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write((ROOT / "src/daemon/http/page/icon.svg").read_bytes())

    with ThreadingHTTPServer(("127.0.0.1", FIRST_PORT + 5), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{FIRST_PORT + 5}/{{z}}/{{x}}/{{y}}.svg"
        daemon = deployment.start(f"--tile-url={address}", f"--tile-credit={MARKUP}")
        page.goto(f"{daemon.url}/#/store?id=airport")
        expect(page.locator(".leaflet-tile-loaded").first).to_be_attached()
        expect(page.locator(".canvas .note")).to_have_text(MARKUP)
        page.get_by_role("link", name="regulars").click()
        expect(page.locator(".map")).to_have_count(0)
        server.shutdown()
    assert ("/15/9668/12328.svg", f"{daemon.url}/") in asked
