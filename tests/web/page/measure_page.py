"""Times the page on 10,000 groups, of which 50 change each second. After `.ci/web`:

target/web/venv/bin/pytest -s tests/web/page/measure_page.py
"""

import csv
import itertools
import statistics
import threading
import time

from deployment import Deployment, until
from playwright.sync_api import Page

GROUPS, STORES, RUNS = 10_000, 500, 5
CHANGES_A_SECOND = 50
WATCHED_S = 10
# Each action, and what is on the page once it is done.
STEPS = [
    ("Open a store", "location.hash = '#/store?id=s7'", ".store tbody tr bdi:not(.pending)"),
    ("Open a group", "location.hash = '#/community?id=all~5000'", ".members:not([hidden]) tbody tr"),
    ("Open a customer", "location.hash = '#/customer?id=u777-0'", ".customer .map .place"),
    ("Open the query's tiles", "location.hash = '#/community?id=all'", ".tiles li"),
    ("Open the overview", "location.hash = '#/'", ".overview .stores tbody tr"),
    ("Sort the stores", "document.querySelectorAll('.stores th button')[2].click()", ".stores [aria-sort]"),
]
TIMED = """async ([selector]) => {
    const began = performance.now();
    ACTION;
    do await new Promise(requestAnimationFrame); while (!document.querySelector(selector));
    return performance.now() - began;
}"""


def members(group: int, count: int = 5) -> list[str]:
    return [f"u{group}-{n}" for n in range(count)]


def test_ten_thousand_groups(deployment: Deployment, page: Page) -> None:
    everyone = [user for group in range(GROUPS) for user in members(group, 6)]
    tables = {
        "friendships": [
            ("source", "target"),
            *(it for n in range(GROUPS) for it in itertools.combinations(members(n, 6), 2)),
        ],
        "places": [
            ("id", "lat", "lon", "keywords"),
            *((f"s{n}", 40.7 + n / 1e4, -74, "burger") for n in range(STORES)),
        ],
        "users": [("id", "name"), *((user, f"Person {user}") for user in everyone)],
    }
    for name, rows in tables.items():
        with (deployment.folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    daemon = deployment.start()
    # The first answer is not counted as forming, so it must come before the groups do.
    deployment.visit(1, members(0, 1), "s0")
    until(lambda: daemon.get("/v1/status")["clock"])
    daemon.register("all", user="*")
    daemon.get("/v1/communities")
    # Every fifth group has stayed away since the first day, and so is at risk.
    for day, groups in [(1, range(0, GROUPS, 5)), (7, [n for n in range(GROUPS) if n % 5])]:
        for group in groups:
            deployment.send(day, members(group), f"s{group % STORES}")
        deployment.visit(day, [])
    until(lambda: (it := daemon.get("/v1/status"))["visits"] >= 5 * GROUPS and it["lag"] == 0)
    print(f"\nAt risk: {until(lambda: daemon.get('/v1/at-risk?limit=1')['total'])}")

    stop = threading.Event()

    def add_members() -> None:
        for group in itertools.takewhile(lambda _: not stop.wait(1 / CHANGES_A_SECOND), range(GROUPS)):
            deployment.send(7, members(group, 6)[-1:], f"s{group % STORES}")

    threading.Thread(target=add_members, daemon=True).start()
    page.set_viewport_size({"width": 1440, "height": 900})
    began = time.monotonic()
    page.goto(daemon.url)
    for label, card in [("First load", "all"), ("Until all that formed are counted", "formed")]:
        page.locator(f".totals .{card} b", has_text=f"{GROUPS:,}").wait_for()
        print(f"{label}: {time.monotonic() - began:.1f} s")

    runs = [[page.evaluate(TIMED.replace("ACTION", act), [done]) for _, act, done in STEPS] for _ in range(RUNS)]
    for (label, *_), times in zip(STEPS, zip(*runs, strict=True), strict=True):
        print(f"{label}: {statistics.median(times):.0f} ms")

    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def metric(name: str) -> float:
        return next(it["value"] for it in tools.send("Performance.getMetrics")["metrics"] if it["name"] == name)

    page.locator(".totals .formed b", has_text=f"{GROUPS:,}").wait_for()
    busy_s = metric("TaskDuration")
    page.wait_for_timeout(WATCHED_S * 1000)
    print(f"Keeping the overview current: {(metric('TaskDuration') - busy_s) / WATCHED_S:.0%} of a core")
    tools.send("HeapProfiler.collectGarbage")
    print(f"Script memory: {metric('JSHeapUsedSize') / 1e6:.0f} MB")
    stop.set()
    assert f"{5 * GROUPS:,} members" not in page.locator(".totals .all").inner_text()
    deployment.visit(7, [])
