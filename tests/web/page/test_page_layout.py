"""Every view at the widths of a phone, a tablet and a laptop, with a chain whose counts have several digits."""

from deployment import BINARY, FIRST_PORT, Daemon, Deployment
from playwright.sync_api import Page, expect

# Only a word that is long or has hyphens or slashes, such as a path, may be broken.
BROKEN_WORDS = r"""() => {
  const [texts, range, broken] = [document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), new Range(), []];
  while (texts.nextNode()) {
    for (const { 0: word, index } of texts.currentNode.data.matchAll(/(?<!\S)[\p{L}\d,.:%]{2,12}(?!\S)/gu)) {
      range.setStart(texts.currentNode, index);
      range.setEnd(texts.currentNode, index + word.length);
      const lines = new Set([...range.getClientRects()].map((box) => Math.round(box.top)));
      if (lines.size > 1) broken.push(word);
    }
  }
  return broken;
}"""


def test_no_view_breaks_a_word_or_scrolls_sideways_and_actions_keep_to_an_edge(
    deployment: Deployment, page: Page
) -> None:
    rows = ["user,place,time"]
    for pair in range(600):
        # Every third pair stopped coming, and is at risk.
        days = range(1, 14 if pair % 3 == 0 else 29, 2)
        rows += [f"{who}{pair},station,2026-02-{day:02}T12:00:00Z" for who in "ab" for day in days]
    folder = deployment.folder / "chain"
    folder.mkdir()
    (folder / "checkins.csv").write_text("\n".join(rows))
    (folder / "friendships.csv").write_text("source,target\n" + "".join(f"a{n},b{n}\n" for n in range(600)))
    queries = deployment.folder / "queries.jsonl"
    queries.write_text('{"id":"groups","user":"*","keywords":["*"],"k":2,"window":"18d"}')
    daemon = Daemon([BINARY, "explore", f"--data={folder}", f"--queries={queries}"], FIRST_PORT + 10)
    deployment.daemons.append(daemon)

    views = {
        "": ".totals .risk b:text-is('200')",
        "store?id=station": ".figures .risk",
        "customer?id=a0": ".banner.risk",
        "community?id=groups": "a[href*='groups%7E']",
        "community?id=groups~1": "table a",
        "community?id=groups~1&on=2026-02-05": "table a",
        "edit?id=groups": ".outcome h2",
    }
    for address, drawn in views.items():
        page.goto("about:blank")
        page.goto(f"{daemon.url}/#/{address}")
        expect(page.locator("main").locator(drawn).locator("visible=true").first).to_be_visible()
        for width in (320, 390, 820, 1100, 1200, 1440):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(BROKEN_WORDS) == [], (address, width)
            assert page.locator("main").evaluate("main => main.scrollWidth <= main.clientWidth"), (address, width)
            gaps = page.locator("article > header .actions").evaluate_all(
                """all => all.map((actions) => {
                  const [inner, outer] = [actions, actions.closest("header")].map((it) => it.getBoundingClientRect());
                  return Math.min(inner.left - outer.left, outer.right - inner.right);
                })"""
            )
            assert all(gap < 1 for gap in gaps), (address, width)
