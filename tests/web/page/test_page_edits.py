"""What the page says of edits, first starts and a seed who leaves."""

from deployment import Daemon, Deployment, until
from playwright.sync_api import Page, expect


def test_the_form_shows_what_an_edit_will_do_and_keeps_somebody_else_s(
    deployment: Deployment, daemon: Daemon, page: Page, provoked: list[str]
) -> None:
    provoked.append("412")
    deployment.visit(1, ["ana", "ana", "ben", "ben", "cleo", "cleo", "dev"])
    daemon.register("all", user="*")
    until(lambda: daemon.get("/v1/communities")["communities"])
    page.goto(f"{daemon.url}/#/community?id=all")
    page.get_by_role("link", name="Edit").click()
    page.get_by_label("Visits to join").fill("2")
    page.get_by_role("button", name="Replace").click()
    expect(page.locator(".review")).to_contain_text("1 member would leave")
    assert daemon.get("/v1/queries/all")["min_user_visits"] == 1

    page.get_by_label("Visits to stay").fill("1")
    page.get_by_text("More rules").click()
    page.get_by_label("Return within").fill("90d")
    page.get_by_role("button", name="Replace").click()
    expect(page.locator(".review")).to_contain_text("Nobody would join or leave")
    expect(page.locator(".review")).to_contain_text("members need only the visits to stay")
    daemon.register("all", user="*", k=2)
    page.get_by_role("button", name="Save this edit").click()
    expect(page.get_by_role("alert")).to_contain_text("has changed all meanwhile")
    assert daemon.get("/v1/queries/all")["k"] == 2

    page.get_by_role("button", name="Replace").click()
    page.get_by_role("button", name="Save this edit").click()
    expect(page.get_by_text("1+ to stay")).to_be_visible()
    assert daemon.get("/v1/queries/all")["revive_within"] == "90d"


def test_a_first_answer_is_not_counted_as_forming_and_a_seed_who_lapses_is_named_as_the_cause(
    deployment: Deployment, daemon: Daemon, page: Page
) -> None:
    deployment.visit(1, ["ana"])
    deployment.visit(5, ["ben", "cleo"])
    until(lambda: daemon.get("/v1/status")["visits"] == 3)
    daemon.register("burgers")
    until(lambda: daemon.members("burgers"))
    deployment.visit(9, ["ben", "cleo"])
    page.goto(daemon.url)
    expect(page.locator(".totals .dissolved b")).to_have_text("1")
    expect(page.locator(".totals .formed b")).to_have_text("0")
    expect(page.locator(".feed")).to_contain_text("when watching began")
    expect(page.locator(".feed .left", has_text="the central customer left")).to_contain_text("cleo")


def test_an_old_card_opens_its_holder_s_page_and_an_erased_member_is_not_named(
    deployment: Deployment, daemon: Daemon, page: Page
) -> None:
    deployment.visit(1, ["ana", "ben", "cleo", "dev"])
    until(lambda: daemon.get("/v1/status")["visits"] == 4)
    daemon.register("burgers")
    until(lambda: daemon.members("burgers"))
    daemon.call("POST", "/v1/network", {"alias": {"id": "ben", "user": "ben2"}})
    until(lambda: "ben2" in daemon.members("burgers"))
    page.goto(f"{daemon.url}/#/customer?id=ben")
    expect(page.get_by_text("also known as ben")).to_be_visible()
    expect(page.get_by_role("heading", level=1)).to_have_text("ben2")
    expect(page.locator(".feed li")).to_contain_text(["Stayed in burgers", "Joined burgers"])

    daemon.call("DELETE", "/v1/users/dev")
    until(lambda: "dev" not in daemon.members("burgers"))
    page.goto(f"{daemon.url}/#/community?id=burgers")
    page.reload()
    expect(page.locator(".feed")).to_contain_text("A customer who has been erased")
    expect(page.locator("article")).not_to_contain_text("dev")
