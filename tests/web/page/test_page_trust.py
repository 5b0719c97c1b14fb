"""What the page shows is current, complete, and the same in its address and its exports."""

import csv
import re
import subprocess

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource
from deployment import BINARY, MARKUP, PATIENCE_S, Daemon, Deployment, until
from playwright.sync_api import Page, Route, expect
from test_page_analyst import TRIO, column, export, find


def watch_every_group(deployment: Deployment, daemon: Daemon, name: str = "all", **rules: object) -> None:
    """Returns once the query has its first answer, so that what follows is customers' doing."""
    deployment.visit(0, ["nobody"])
    until(lambda: daemon.get("/v1/status")["clock"])
    daemon.register(name, user="*", **rules)
    until(lambda: not daemon.get(f"/v1/communities?query={name}").get("pending"))


def await_groups(daemon: Daemon, count: int) -> None:
    until(lambda: len(daemon.get("/v1/communities")["communities"]) == count)


def test_open_views_follow_late_check_ins_names_and_removals(
    deployment: Deployment, daemon: Daemon, page: Page
) -> None:
    watch_every_group(deployment, daemon, min_user_visits=2)
    deployment.visit(3, [*TRIO, *TRIO, "dev"])
    await_groups(daemon, 1)
    page.goto(f"{daemon.url}/#/community?id=all~1")
    table = page.get_by_role("table", name="Members", exact=True)
    expect(column(table, "Visits")).to_have_text(["2"] * 3)
    page.get_by_role("button", name="Why is ben in?").click()
    expect(page.locator(".verdict")).to_contain_text("ben is in")

    # It moves neither the clock nor the group.
    deployment.visit(2, TRIO)
    expect(column(table, "Visits")).to_have_text(["3"] * 3)
    daemon.call("POST", "/v1/network", {"user": {"id": "ben", "name": "Ben Okri"}})
    expect(page.locator(".verdict")).to_contain_text("Ben Okri is in")
    daemon.call("DELETE", "/v1/users/ben")
    expect(page.locator("article")).not_to_contain_text("Ben Okri")


def test_counts_are_marked_when_the_history_is_cut_short(deployment: Deployment, daemon: Daemon, page: Page) -> None:
    watch_every_group(deployment, daemon)
    deployment.visit(1, TRIO)
    await_groups(daemon, 1)
    deployment.visit(10, ["dev"])
    await_groups(daemon, 0)
    admin, topic = AdminClient({"bootstrap.servers": deployment.brokers}), f"{deployment.name}.changes"
    (settings,) = admin.describe_configs([ConfigResource("topic", topic)]).values()
    assert int(settings.result(PATIENCE_S)["retention.ms"].value) >= 90 * 86_400_000
    week = ConfigEntry("retention.ms", str(7 * 86_400_000), incremental_operation=AlterConfigOpType.SET)
    (altered,) = admin.incremental_alter_configs([ConfigResource("topic", topic, incremental_configs=[week])]).values()
    altered.result(PATIENCE_S)
    check = [BINARY, "check", *daemon.command[2:4], *daemon.command[5:7]]
    until(lambda: b"keeps changes for 7 days" in subprocess.run(check, capture_output=True, check=False).stdout)
    partitions = admin.list_topics(topic).topics[topic].partitions
    for deleted in admin.delete_records([TopicPartition(topic, it, -1) for it in partitions]).values():
        deleted.result(PATIENCE_S)
    daemon.stop()
    daemon.start()
    deployment.visit(11, TRIO)
    page.goto(f"{daemon.url}/#/?days=30")
    expect(page.get_by_text("Formed and Ended are cut short")).to_be_visible()
    expect(page.locator(".totals .formed b")).to_have_text("1+")


def test_stores_are_picked_by_name_and_what_is_unknown_is_marked(deployment: Deployment, page: Page) -> None:
    (deployment.folder / "places.csv").write_text("id,name,keywords\ngrill,Quay Grill,burger\ndiner,Mill Diner,burger")
    daemon = deployment.start()
    page.goto(f"{daemon.url}/#/new")
    stores = page.get_by_label("Only these stores")
    stores.fill("quay")
    page.get_by_role("option", name="Quay Grill").click()
    stores.fill("Mill Diner, Atlantis,")
    expect(stores).to_have_accessible_description(re.compile("No store is known as “Atlantis”"))
    page.get_by_role("button", name="Register").click()
    expect(page.get_by_role("alert")).to_contain_text("Not saved")
    page.get_by_role("button", name="Remove Atlantis").click()
    page.get_by_role("button", name="Register").click()
    (query,) = until(lambda: daemon.get("/v1/queries")["queries"])
    assert sorted(query["places"]) == ["diner", "grill"]


def test_no_query_is_overwritten_by_a_new_one_a_stale_form_or_another_name(daemon: Daemon, page: Page) -> None:
    daemon.register("burger-groups", user="*", window="9d")
    page.goto(f"{daemon.url}/#/new")
    page.get_by_label("Kinds of place").fill("burger,")
    page.get_by_role("button", name="Register").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("burger-groups-2")
    assert daemon.get("/v1/queries/burger-groups")["window"] == "9d"

    page.get_by_role("link", name="Edit").click()
    page.get_by_label("Window").fill("5d")
    page.get_by_role("button", name="Replace").click()
    page.get_by_role("button", name="Save this edit").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("burger-groups-2")
    page.get_by_role("link", name="Edit").click()
    expect(page.get_by_label("Window")).to_have_value("5d")
    page.get_by_label("Name", exact=True).fill("burger-groups")
    page.get_by_role("button", name="Save as a new query").click()
    expect(page.get_by_role("alert").first).to_contain_text("A query has this name")
    assert daemon.get("/v1/queries/burger-groups")["window"] == "9d"


def test_a_draft_that_back_returns_to_does_not_undo_a_later_edit(
    daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    provoked.append("status of 412")
    daemon.register("all", user="*", window="9d")
    page.goto(f"{daemon.url}/#/edit?id=all")
    page.get_by_label("Window").fill("5d")
    expect(page).to_have_url(re.compile("version=%22"))
    page.get_by_role("link", name="Overview").click()
    expect(page.get_by_label("Period")).to_be_visible()
    daemon.register("all", user="*", window="6d")
    page.go_back()
    expect(page.get_by_label("Window")).to_have_value("5d")
    page.get_by_role("button", name="Replace").click()
    page.get_by_role("button", name="Save this edit").click()
    expect(page.get_by_role("alert").filter(has_text="has changed all meanwhile")).to_be_visible()
    assert daemon.get("/v1/queries/all")["window"] == "6d"


def test_a_member_who_lapses_as_their_group_merges_has_their_own_reason(deployment: Deployment, page: Page) -> None:
    with (deployment.folder / "friendships.csv").open("a") as friendships:
        friendships.write("eve,cleo\nfay,ana\n")
    daemon = deployment.start()
    watch_every_group(deployment, daemon, k=2)
    deployment.visit(1, ["dev"], "diner")
    deployment.visit(5, ["cleo", "eve"], "diner")
    deployment.visit(5, ["ana", "ben", "fay", MARKUP])
    until(lambda: sum(len(it["users"]) for it in daemon.get("/v1/communities")["communities"]) == 7)
    deployment.visit(9, ["cleo"])
    (merge,) = until(lambda: daemon.get("/v1/history?type=dissolved")["changes"])
    page.goto(f"{daemon.url}/#/community?id={merge['query']}")
    departures = page.locator(".feed li:has(.merged) .left")
    expect(departures).to_have_text(["dev left: no visits in the window", "cleo, eve went along"])


def test_exports_hold_what_the_screen_shows_and_a_past_day_has_none_of_today(
    deployment: Deployment, daemon: Daemon, page: Page
) -> None:
    watch_every_group(deployment, daemon)
    deployment.visit(1, TRIO)
    await_groups(daemon, 1)
    deployment.visit(4, ["dev"])
    until(lambda: "dev" in daemon.members("all~1"))
    page.goto(f"{daemon.url}/#/community?id=all~1")
    expect(page.locator(".leads")).to_contain_text("Any member: none sways the others more")
    expect(page.locator(".heading")).to_contain_text("Its central customer")
    page.get_by_label("As it was on").fill("2001-01-03")
    expect(column(page.get_by_role("table", name="Members on that day"), "Member")).to_have_text(TRIO)
    expect(page.locator(".heading")).not_to_contain_text("Its central customer")
    assert [row["user"] for row in export(page, "Members")] == TRIO
    page.get_by_label("As it was on").fill("2001-03-01")
    expect(page.locator(".past .banner")).to_contain_text("has not come yet")

    page.goto(f"{daemon.url}/#/customer?id=ben")
    expect(page.get_by_role("heading", level=1)).to_have_text("ben")
    assert {row["id"] for row in export(page, "Changes")} == {"ben"}


def test_a_store_counts_the_overviews_query_and_the_address_keeps_the_view(
    deployment: Deployment, daemon: Daemon, page: Page
) -> None:
    for name in ["all", "other"]:
        watch_every_group(deployment, daemon, name)
    deployment.visit(1, TRIO * 2)
    deployment.visit(1, TRIO, "diner")
    await_groups(daemon, 2)
    page.goto(daemon.url)
    page.get_by_label("Query", exact=True).select_option("other")
    page.get_by_label("Period").select_option("Last 90 days")
    overview = page.url
    for store, home in [("grill", "Here"), ("diner", "")]:
        find(page, store, store)
        expect(page.get_by_label("Query", exact=True)).to_have_value("other")
        expect(column(page.get_by_role("table", name="Its groups"), "Home")).to_have_text([home])

    page.get_by_role("link", name="New query").click()
    page.get_by_label("Visits to join").fill("4")
    page.get_by_role("link", name="Overview").click()
    page.go_back()
    expect(page.get_by_label("Visits to join")).to_have_value("4")
    page.goto("about:blank")
    page.goto(overview)
    expect(page.get_by_label("Query", exact=True)).to_have_value("other")
    expect(page.get_by_label("Period")).to_have_value("90")


def test_every_match_is_found_however_it_is_typed(deployment: Deployment, page: Page) -> None:
    barns = [f"b{n}" for n in range(100, 125)]
    with (deployment.folder / "places.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [("id", "name", "keywords"), ("l", "Łódź", ""), *((it, "Burger Barn", "burger") for it in barns)]
        csv.writer(file).writerows(rows)
    (deployment.folder / "users.csv").write_text("id,name\nana,Søren\n", encoding="utf-8")
    daemon = deployment.start()
    watch_every_group(deployment, daemon, each_place=True)
    page.goto(daemon.url)
    with page.expect_response(lambda response: "/v1/places?search=" in response.url):
        page.get_by_label("Filter the queries").fill("burger barn")
    # The filter takes in groups that the page learns of after it was typed.
    for barn in barns:
        deployment.visit(1, TRIO, barn)
    page.get_by_role("button", name="17 more groups").click()
    expect(page.locator("nav .group .name")).to_have_count(len(barns))
    for typed, name in [("lodz", "Łódź"), ("soren", "Søren"), ("burger barn 117", "Burger Barn"), ("Group 3",) * 2]:
        find(page, typed, name)


def test_every_group_gets_a_suggestion_and_a_mistyped_kind_a_button(
    deployment: Deployment, daemon: Daemon, page: Page
) -> None:
    deployment.visit(1, TRIO * 3)
    until(lambda: daemon.get("/v1/status")["visits"] == 9)
    page.goto(f"{daemon.url}/#/new")
    page.get_by_label("Kinds of place").fill("burgre,")
    page.get_by_role("button", name="Use burger").click()
    expect(page.locator(".outcome")).to_contain_text(re.compile("Suggested: .*That gives 1 group with 3 members"))
    expect(page.locator(".outcome")).not_to_contain_text(re.compile("min_user_visits|`"))


def test_a_preview_is_explained_as_it_was_asked_though_the_form_has_moved_on(daemon: Daemon, page: Page) -> None:
    held = list[Route]()
    page.route("**/v1/search", lambda route: held.append(route))
    page.goto(f"{daemon.url}/#/new")
    page.get_by_role("button", name="Preview", exact=True).click()
    until(lambda: page.title() and held)
    page.get_by_label("Window").fill("7")
    held[0].continue_()
    expect(page.locator(".why .lead")).to_be_visible()


def test_unknown_is_not_zero_and_a_start_is_not_a_surge(deployment: Deployment, daemon: Daemon, page: Page) -> None:
    deployment.visit(1, TRIO)
    until(lambda: daemon.get("/v1/status")["visits"] == 3)
    daemon.register("all", user="*")
    held = list[Route]()
    page.route("**/v1/at-risk*", lambda route: held.append(route))
    page.goto(daemon.url)
    totals = page.locator(".totals b")
    expect(totals).to_have_text(["1", "…", "0", "0"])
    for route in held:
        route.continue_()
    page.unroute("**/v1/at-risk*")
    expect(totals).to_have_text(["1", "0", "0", "0"])


def test_a_lost_reply_a_deleted_query_and_another_token(
    deployment: Deployment, daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    provoked += ["status of 503", "status of 404", "status of 401"]
    deployment.visit(1, TRIO)
    page.goto(f"{daemon.url}/#/new")
    page.route("**/v1/queries/all-groups", lambda route: route.fetch() and route.fulfill(status=503, json={}))
    page.get_by_role("button", name="Register").click()
    expect(page.get_by_role("alert")).to_contain_text("It is not known whether it was saved")
    page.unroute_all()

    daemon.register("burgers")
    until(lambda: daemon.members("burgers"))
    daemon.call("DELETE", "/v1/queries/burgers")
    page.goto(f"{daemon.url}/#/community?id=burgers")
    expect(page.locator(".heading")).to_contain_text("has been deleted")
    expect(page.locator(".feed")).to_contain_text("the query was deleted")

    page.goto(deployment.start("--read-token=0123456789-reader").url)
    page.get_by_label("Read or write token").fill("0123456789-reader")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Read or write token")).to_be_visible()


def test_a_day_that_is_picked_while_the_daemon_is_down_is_shown_once_it_is_back(
    deployment: Deployment, daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    provoked += ["net::ERR_", "status of 503"]
    daemon.register("burgers")
    deployment.visit(1, TRIO)
    until(lambda: daemon.members("burgers"))
    deployment.visit(4, ["dev"])
    page.goto(f"{daemon.url}/#/community?id=burgers")
    expect(page.locator("nav .size")).to_have_text("4")
    daemon.stop()
    page.get_by_label("As it was on").fill("2001-01-03")
    daemon.start()
    expect(column(page.get_by_role("table", name="Members on that day"), "Member")).to_have_text(TRIO)


def test_a_map_keeps_its_names_through_updates(deployment: Deployment, daemon: Daemon, page: Page) -> None:
    def rename(name: str) -> None:
        place = {"id": "grill", "name": name, "lat": 40.7, "lon": -74.0, "keywords": ["burger"]}
        daemon.call("POST", "/v1/network", {"place": place})

    rename("Quay Grill")
    daemon.register("burgers")
    deployment.visit(1, TRIO)
    page.goto(f"{daemon.url}/#/community?id=burgers")
    expect(page.locator(".map .label")).to_have_text(["Quay Grill"])
    rename("Harbour Grill")
    expect(page.locator(".map .label")).to_have_text(["Harbour Grill"])
