"""The page of `show --html`, in Chromium."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from command_line import ring, write

webdriver = pytest.importorskip("selenium.webdriver")
Keys = webdriver.Keys

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (BROWSER and DRIVER), reason="needs chromium and chromedriver on the PATH")


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, path, width=1280, scheme="light", address=""):
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
        self.driver.get(Path(path).absolute().as_uri() + address)

    def each(self, selector, value="node.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((node) => {value})"
        return self.driver.execute_script(script, selector)

    def rows(self, section):
        return self.each(f"#{section} tr", "[...node.cells].map((cell) => cell.textContent)")

    def boxes(self, selector):
        return self.each(selector, "node.getBoundingClientRect().toJSON()")

    def click(self, selector):
        self.driver.find_element("css selector", selector).click()

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]


@pytest.fixture(scope="module")
def driver():
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    # The sandbox needs privileges that containers lack.
    for flag in ("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


@pytest.fixture
def page(driver):
    yield (page := Page(driver))
    assert page.errors() == []


@pytest.fixture
def relays(cli):
    cli("run s flows.csv -q relay.cypher --window 10 -o out.jsonl")
    cli("show out.jsonl --store s --html page.html")
    return "page.html"


def overlap(a, b):
    return a["left"] < b["right"] and b["left"] < a["right"] and a["top"] < b["bottom"] and b["top"] < a["bottom"]


def test_all_matches_and_then_one(page, relays):
    page.open(relays)
    assert sorted(page.each("#graph .name")) == list("ABCDE")
    assert len(page.each("#graph .edge")) == 4
    assert page.each("#list .what") == ["A → B → C", "B → C → D", "C → D → E"]
    assert page.each("#list .tag") == ["expired", "expired"]

    page.click("#match-2")
    assert page.rows("edges") == [
        ["", "time", "after", "edge", "from", "to", "", "port", "id"],
        ["1", "2", "", "x", "B", "C", "no longer in the store", "", "1"],
        ["2", "12", "+10s", "y", "C", "D", "", "22", "2"],
    ]
    assert sorted(page.each("#graph .name")) == list("BCD")
    assert len(page.each("#overview .edge:not(.dim)")) == len(page.each("#overview .edge.dim")) == 2
    ticks = dict(zip(page.each("#timeline .tick"), page.boxes("#timeline .tick"), strict=True))
    marks = dict(zip(page.each("#timeline .badge"), page.boxes("#timeline .badge"), strict=True))
    for step, time in (("1", "2"), ("2", "12")):
        assert marks[step]["left"] < (ticks[time]["left"] + ticks[time]["right"]) / 2 < marks[step]["right"]


def test_the_keyboard_chooses_filters_and_zooms(page, relays):
    page.open(relays)
    page.press(Keys.DOWN, Keys.DOWN)
    assert page.each("[aria-selected=true] .what") == ["B → C → D"]
    page.driver.refresh()
    assert page.each("[aria-selected=true] .what") == ["B → C → D"]
    page.press("/", "443")
    assert page.each("#list .what") == ["C → D → E"]
    page.press(Keys.ESCAPE)
    assert page.each("[aria-selected=true]") == ["All matches"]
    before = page.boxes("#graph .edge")[1]["width"]
    page.press(Keys.TAB, Keys.TAB, "+")
    assert page.boxes("#graph .edge")[1]["width"] > 1.2 * before


def test_a_click_on_a_vertex_keeps_its_matches(page, relays):
    page.open(relays)
    page.click("#graph [data-vertex='1'] circle")
    assert page.each("#list .what") == ["A → B → C", "B → C → D"]


def test_names_stay_text(page, cli):
    names = ["</script><script>alert(1)</script>", "<img src=x onerror=alert(1)>", "<!--<script>", "$data &amp;", '"]']
    with Path("odd.csv").open("w", newline="") as file:
        rows = [[name, "\u202eexe", 2**62 + 1, name] for name in names]
        csv.writer(file).writerows([["src", "dst", "__proto__", "<b>note</b>"], *rows])
    cli(["run", "s", "odd.csv", "-q", write("<i>.cypher", "MATCH (a)-->(b) // </pre><img src=x>")])
    cli("show s --html page.html")
    page.open("page.html")
    assert page.rows("edges") == [
        ["time", "from", "to", "__proto__", "<b>note</b>", "id"],
        *([str(n), name, "\\u202eexe", str(2**62 + 1), name, str(n)] for n, name in enumerate(names)),
    ]
    page.click("#match-2")
    assert names[1] in page.each("#graph .name")
    assert page.each("img, i, script", "node.tagName") == ["SCRIPT", "SCRIPT"]


def test_the_policy_lets_the_page_load_nothing(page, relays):
    write("extra.js", "document.title = 'loaded'")
    added = "<script src=extra.js></script><script>document.title = 'inline'</script></body>"
    page.open(write("changed.html", Path(relays).read_text().replace("</body>", added)))
    assert page.driver.title == "out.jsonl: matches"
    assert ["Content Security Policy" in message for message in page.errors()] == [True, True]


@pytest.mark.parametrize("width", [1280, 360])
def test_loops_parallel_edges_and_long_names_keep_apart(page, cli, width):
    long = "a-very-long-name." * 40
    write("knot.csv", f"src,dst\nA,A\nA,A\nA,{long}\nA,{long}\n{long},A\n")
    write("knot.cypher", "MATCH (a)-[l]->(a)-[m]->(a)-[x]->(b)<-[y]-(a)<--(b) WHERE l.id < m.id AND x.id < y.id")
    cli("run s knot.csv -q knot.cypher")
    cli("show s --html page.html")
    page.open("page.html", width)
    boxes, (frame,) = page.boxes("#graph .badge, #graph .name, #graph circle"), page.boxes("#graph")
    assert len(boxes) == 5 + 2 + 2
    assert not any(overlap(a, b) for place, a in enumerate(boxes) for b in boxes[:place])
    assert all(frame["left"] <= box["left"] and box["right"] <= frame["right"] for box in boxes)
    assert all(frame["top"] <= box["top"] and box["bottom"] <= frame["bottom"] for box in boxes)
    assert page.each("html", "node.scrollWidth <= node.clientWidth") == [True]
    assert long in page.rows("edges")[3]


def test_many_matches_are_capped_and_their_edges_bundled(page, cli):
    cli(["run", "s", write("ring.csv", ring(300)), "-q", "hop.cypher", "-o", "out.jsonl"])
    cli("show out.jsonl --store s --html page.html")
    page.open("page.html")
    assert len(page.each("#list .what")) == 200
    assert "100 more left out" in page.each("#notes")[0]
    assert page.each("#graph .edge", "node.dataset.edges.split(' ').length") == [4] * 50


def test_dates_labels_and_the_dark(page, cli):
    write("dated.csv", "src,dst,time\nA,B,2024-03-04T23:00:00\nB,C,2024-03-05T01:00:00\n")
    write("hosts.csv", "name,label\nA,Desk\nB,Server\n")
    cli("run s dated.csv -q relay.cypher --vertices hosts.csv")
    cli("show s --html page.html")
    reds = []
    for scheme in ("light", "dark"):
        page.open("page.html", scheme=scheme)
        reds += page.each("body", r"parseInt(getComputedStyle(node).backgroundColor.match(/\d+/))")
    assert reds[0] > 200 > 50 > reds[1]
    assert {"2024-03-05", "00:30"} <= set(page.each("#timeline .tick"))
    assert page.rows("vertices")[1:] == [["a", "A", "Desk"], ["b", "B", "Server"], ["c", "C", ""]]


@pytest.mark.parametrize(
    ("match", "drawn"),
    [
        (None, []),
        ({"scanner": "A", "hosts": 100}, []),
        ({"a": "A", "x.id": 1, "x.time": 5}, ["times", "edges"]),
        ({"p.id": [1, 2], "p.time": [5, 5], "p.vertices": ["A", "B", "A"]}, ["graphs", "times", "edges"]),
        ({"variable": "a", "vertex": "A"}, ["graphs"]),
    ],
)
def test_rows_without_a_pattern_show_what_they_have(page, cli, match, drawn):
    write("out.jsonl", json.dumps({"query": "q", "change": "added", "match": match}) if match else "")
    cli("show out.jsonl --html page.html")
    page.open("page.html")
    assert page.each("section:not([hidden])", "node.id") == drawn
    assert ("A" in page.each("#facts")[0]) == bool(match)
