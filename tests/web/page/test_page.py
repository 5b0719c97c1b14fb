"""The page, in a real Chromium."""

import functools
import json
import re
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from deployment import BURGERS, FIRST_PORT, MARKUP, Daemon, Deployment, until
from playwright.sync_api import Page, expect

TRIO = ["ana", "ben", "cleo"]


def expect_members(page: Page, names: list[str]) -> None:
    drawn = page.locator(".picture:visible .member text")
    until(lambda: sorted(drawn.all_text_contents()) == names)


def test_a_query_is_built_by_keyboard_and_its_community_appears_and_changes(
    deployment: Deployment, daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    page.goto(daemon.url)
    page.get_by_role("link", name="Build a query").press("Enter")
    expect(page.get_by_role("heading", name="New query")).to_be_visible()
    page.keyboard.press("Tab")
    page.keyboard.type("bur")
    expect(page.get_by_role("listbox").get_by_role("option")).to_have_text(["burger2 places", "burrito1 place"])
    # Past the stores to the window, and past the thresholds to "Every group", whose clearing opens the other rules.
    for key in ["ArrowDown", "Enter", "Tab", "Tab", *"7d", "Tab", "Tab", "Tab", "Space", "Tab", "Tab", *"ana", "Enter"]:
        page.keyboard.press(key)
    expect(page.get_by_role("heading", name="No community yet")).to_be_visible()
    page.get_by_label("Name", exact=True).press("Enter")
    expect(page.get_by_role("heading", name="burger-with-ana")).to_be_visible()
    assert (BURGERS | {"follow": True}).items() <= daemon.get("/v1/queries/burger-with-ana").items()

    deployment.visit(1, TRIO)
    expect_members(page, TRIO)
    deployment.visit(2, ["dev", "ana"], "diner")
    expect_members(page, [*TRIO, "dev"])
    expect(page.locator(".map .place")).to_have_count(2)
    expect(page.locator(".feed")).to_contain_text("dev joined")
    expect(page.locator("nav .size")).to_have_text("4")

    deployment.visit(20, ["ben"])
    expect(page.locator(".feed")).to_contain_text("Dissolved: no group meets the rules")
    expect(page.locator(".why")).to_contain_text("because of window")
    # A reading of the query may be under way as it is deleted.
    provoked.append("status of 404")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").press("Enter")
    expect(page.locator("nav")).to_contain_text("0 queries")


def test_an_empty_result_is_explained_and_mended(
    deployment: Deployment, daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    provoked += ["status of 400"]
    deployment.visit(1, TRIO * 2)
    daemon.register("strict", min_user_visits=5)
    until(lambda: daemon.get("/v1/status")["visits"] == 6)
    page.goto(f"{daemon.url}/#/community?id=strict")
    expect(page.locator(".funnel .ended [title=min_user_visits]")).to_have_text("visits to join")
    page.get_by_role("button", name=re.compile("Try it.*visits to join 2 instead of 5")).click()
    expect(page.get_by_role("heading", name="3 members at 1 place")).to_be_visible()

    page.get_by_label("Closeness").fill("1")
    page.get_by_role("button", name="Replace").click()
    expect(page.get_by_label("Closeness")).to_have_accessible_description(re.compile("give 2 or more"))
    page.get_by_label("Closeness").fill("3")
    page.get_by_role("button", name="Replace").click()
    expect(page.locator(".review")).to_contain_text("3 customers would join")
    page.get_by_role("button", name="Save this edit").click()
    expect(page.locator(".feed")).to_contain_text("Formed")
    page.get_by_label("Customer to ask about").fill("dev")
    page.get_by_role("button", name="Explain").click()
    expect(page.locator(".verdict")).to_contain_text("dev is out")


def test_groups_are_found_without_a_seed(deployment: Deployment, daemon: Daemon, page: Page) -> None:
    deployment.visit(1, TRIO)
    until(lambda: daemon.get("/v1/status")["visits"] == 3)
    page.goto(f"{daemon.url}/#/new")
    page.get_by_label("Kinds of place").fill("burger,")
    page.get_by_label("Every group", exact=True).uncheck()
    page.get_by_role("button", name="Preview the community of").click()
    expect_members(page, TRIO)
    expect(page.get_by_label("Follow the customer")).to_be_checked()
    page.locator(".fold .chip").click()
    page.get_by_role("button", name="Find groups").click()
    page.get_by_role("button", name="Preview every group").click()
    expect(page.get_by_role("heading", name="1 group with 3 members")).to_be_visible()
    expect(page.get_by_label("Every group", exact=True)).to_be_checked()


def test_groups_form_merge_split_and_end(deployment: Deployment, daemon: Daemon, page: Page) -> None:
    page.goto(f"{daemon.url}/#/new")
    page.get_by_label("Every group", exact=True).check()
    page.get_by_label("Only these stores").fill("grill, diner")
    page.get_by_text("More rules").click()
    page.get_by_label("Closeness").fill("2")
    page.get_by_label("Window").fill("7d")
    page.get_by_role("button", name="Register").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("grill-groups")
    expect(page.locator(".why")).to_contain_text("No group, because of window")
    tiles, rows, feed = page.locator(".tiles li"), page.locator("nav .group .name"), page.locator(".feed")

    deployment.visit(1, ["ana", "ben"])
    expect(tiles).to_have_count(1)
    deployment.visit(1, ["cleo", "dev"], "diner")
    expect(rows).to_have_text(["Group 1", "Group 2"])
    deployment.visit(2, ["ana"], "diner")
    expect(feed).to_contain_text(re.compile("Group [12] merged into group [12]"))
    expect(tiles).to_have_count(1)
    expect(rows).to_have_count(1)

    feed.get_by_role("link").first.click()
    expect(page.get_by_label("How it ended")).to_contain_text("It merged into group")
    page.get_by_label("How it ended").get_by_role("link", name="group").click()
    expect(page.locator(".lineage")).to_contain_text(re.compile("Group [12] merged in with 2 members"))
    expect_members(page, [*TRIO, "dev"])
    expect(page.locator(".heading")).to_contain_text(
        re.compile("A group of the query grill-groups.*the seed, is (ana|ben|cleo|dev)")
    )
    page.get_by_label("Customer to ask about").fill("dev")
    page.get_by_role("button", name="Explain").click()
    expect(page.locator(".verdict")).to_contain_text("dev is in")

    # Ana's one visit to the diner expires.
    for day in [7, 10]:
        deployment.visit(day, ["ana", "ben"])
        deployment.visit(day, ["cleo", "dev"], "diner")
    page.get_by_role("navigation").get_by_role("link", name="Group 3").click()
    expect(page.locator(".lineage")).to_contain_text("Split from group")
    deployment.visit(30, ["ben"])
    expect(page.get_by_label("How it ended")).to_contain_text("It ended on 31 Jan 2001")
    expect(rows).to_have_count(0)
    page.locator(".heading").get_by_role("link", name="grill-groups").click()
    expect(feed).to_contain_text("Group 3 split from group")
    expect(tiles).to_have_count(0)


def test_thousands_of_groups_can_be_browsed_and_switched_quickly(deployment: Deployment, page: Page) -> None:
    stalls = [f"stall{n}" for n in range(2000)]
    with (deployment.folder / "places.csv").open("a") as places:
        places.writelines(f"{stall},40.7,-74.0,burger\n" for stall in stalls)
    daemon = deployment.start()
    # The first answer is not counted as forming, so it must come before the groups do.
    deployment.visit(1, ["ana"], stalls[0])
    until(lambda: daemon.get("/v1/status")["clock"])
    daemon.register("all", user="*", k=2, each_place=True)
    assert daemon.get("/v1/communities?query=all")["communities"] == []
    for stall in stalls:
        deployment.send(1, ["ana", "ben"], stall)
    deployment.visit(1, TRIO)
    page.goto(daemon.url)
    expect(page.locator("nav .size").first).to_have_text("2,001 groups")
    expect(page.locator(".totals .all b")).to_have_text("2,001")
    expect(page.locator(".totals .formed b")).to_have_text("2,001")
    page.locator(".heading").get_by_role("link", name="all").click()
    expect(page.locator(".groups header")).to_contain_text("The largest 48 of 2,001")
    for shown in (100, 150):
        page.get_by_role("button", name="Show older").click()
        expect(page.locator(".feed li")).to_have_count(shown)
    page.get_by_role("button", name="1,993 more groups").click()
    expect(page.locator("nav .group .name")).to_have_count(208)

    # Each view is left in the very frame in which its map is drawn.
    page.evaluate("""async () => {
        for (let group = 1; group <= 12; group++) {
            location.hash = `#/community?id=all~${group}`;
            await new Promise((drawn) => {
                const isDrawn = () => document.title.startsWith(`all~${group} `) && document.querySelector(".place");
                const watch = new MutationObserver(() => isDrawn() && drawn(watch.disconnect()));
                watch.observe(document.body, {childList: true, subtree: true});
            });
        }
    }""")
    page.get_by_label("Filter the queries").fill("cleo")
    expect(page.locator("nav .group .size")).to_have_text(["3"])


def test_the_page_catches_up_after_a_restart(
    deployment: Deployment, daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    provoked += ["net::ERR_", "status of 503"]
    daemon.register("burgers")
    deployment.visit(1, TRIO)
    page.goto(f"{daemon.url}/#/community?id=burgers")
    expect_members(page, TRIO)
    daemon.stop()
    expect(page.locator("#connection")).to_have_text("Reconnecting")
    deployment.visit(2, ["dev"])
    daemon.start()
    expect(page.locator("#connection")).to_have_text("Live")
    expect_members(page, [*TRIO, "dev"])
    expect(page.locator(".feed .joined", has_text="dev")).to_have_count(1)


def test_ids_and_keywords_full_of_html_stay_text(deployment: Deployment, daemon: Daemon, page: Page) -> None:
    daemon.register(MARKUP, user=MARKUP, keywords=[MARKUP])
    deployment.visit(1, [MARKUP, "ana", "ben"], MARKUP)
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(daemon.url)
    page.get_by_role("link", name="Queries").click()
    page.get_by_role("navigation").locator(".name").get_by_text(MARKUP, exact=True).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    page.locator(".map .place").hover()
    expect(page.locator(".leaflet-tooltip b")).to_have_text(MARKUP)
    page.get_by_role("button", name=f"Why is {MARKUP} in?").click()
    expect(page.locator(".verdict")).to_contain_text(f"{MARKUP} is in")
    expect(page.locator(".feed")).to_contain_text(MARKUP)
    expect(page.locator("#markup, img[src=x]")).to_have_count(0)
    assert page.locator("main").evaluate("main => main.scrollWidth") == 375

    page.get_by_role("link", name="Edit").click()
    page.get_by_role("button", name=f"Remove {MARKUP}").first.click()
    page.get_by_label("Kinds of place").fill("<")
    expect(page.get_by_role("listbox")).to_contain_text(MARKUP.lower())
    expect(page.locator("#markup, img[src=x]")).to_have_count(0)


def test_a_thousand_queries_can_be_walked_and_filtered(deployment: Deployment, page: Page) -> None:
    queries = [BURGERS | {"id": f"q{n}", "k": 3 if n == 1234 else 9} for n in range(1, 1235)]
    (deployment.folder / "queries.jsonl").write_text("\n".join(map(json.dumps, queries)))
    daemon = deployment.start(f"--queries={deployment.folder}/queries.jsonl")
    deployment.visit(1, TRIO)
    until(lambda: daemon.members("q1234"))
    page.goto(daemon.url)
    expect(page.locator("nav .summary")).to_have_text("1,234 queries")
    page.get_by_label("Filter the queries").focus()
    for key in ["ArrowDown", "ArrowDown", "Enter"]:
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_have_text("q2")
    page.locator("nav .rows").evaluate("rows => rows.scrollTo(0, 3000)")
    page.get_by_label("Order").select_option("Largest")
    expect(page.locator("nav .name").first).to_have_text("q1234")
    expect(page.locator("nav .name").first).to_be_in_viewport()
    page.get_by_label("Filter the queries").fill("cleo")
    expect(page.locator("nav .name")).to_have_text(["q1234"])
    expect(page.locator("nav .size")).to_have_text("3")


def test_the_page_asks_for_a_token_and_a_reader_cannot_write(
    deployment: Deployment, page: Page, provoked: list[str]
) -> None:
    provoked += ["status of 401"]
    daemon = deployment.start("--read-token=0123456789-reader")
    page.goto(f"{daemon.url}/#/new")
    page.get_by_label("Read or write token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_text("does not know that token")).to_be_visible()
    page.get_by_label("Read or write token").fill("0123456789-reader")
    page.keyboard.press("Enter")
    expect(page.locator("#connection")).to_have_text("Live")
    expect(page.get_by_role("button", name="Read-only token")).to_be_disabled()


def test_a_page_of_another_origin_is_refused(
    deployment: Deployment, daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    provoked += ["Failed to load resource", "CORS policy"]
    handler = functools.partial(SimpleHTTPRequestHandler, directory=str(deployment.folder))
    with ThreadingHTTPServer(("127.0.0.1", FIRST_PORT + 2), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{FIRST_PORT + 2}/")
        site.shutdown()
    script = """([url, body]) => Promise.allSettled([
        fetch(`${url}/v1/queries`),
        fetch(`${url}/v1/queries`, {mode: "no-cors"}),
        fetch(`${url}/v1/search`, {method: "POST", mode: "no-cors", body}),
        fetch(`${url}/v1/queries/theirs`, {method: "PUT", body}),
    ]).then(all => all.map(one => one.status))"""
    assert page.evaluate(script, [daemon.url, json.dumps(BURGERS)]) == ["rejected"] * 4
    assert 'regulars_http_requests_total{code="403"} 4' in daemon.call("GET", "/metrics").text
    assert daemon.get("/v1/queries")["queries"] == []
