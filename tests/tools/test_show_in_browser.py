"""The page of `show --html`, in Chromium."""

import csv
import json
import re
import shutil
from itertools import combinations, pairwise
from pathlib import Path

import pytest
from command_line import HEADER, HOP, RELAY, ring, write

webdriver = pytest.importorskip("selenium.webdriver")
Keys = webdriver.Keys
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait

SCAN = "MATCH (a)-[x]->(b) WITH a, count(DISTINCT b) AS hosts WHERE hosts >= 10 RETURN a, hosts"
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
        self.driver.get("about:blank")  # or a page at the same path would not be loaded anew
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

    def address(self):
        return self.driver.current_url.partition("#")[2]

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


def page_of(cli, rows, header=HEADER, **queries):
    write("in.csv", header + "".join(",".join(map(str, row)) + "\n" for row in rows))
    files = " ".join(f"-q {write(f'{name}.cypher', text)}" for name, text in queries.items())
    cli(f"run s in.csv {files} -o out.jsonl")
    cli("show out.jsonl --store s --html page.html")
    return "page.html"


@pytest.fixture
def scan(cli):
    """A scan of 100 hosts, and one other match."""
    rows = [("scanner", f"host-{n}", n, 8000 + n) for n in range(100)]
    return page_of(cli, [*rows, ("A", "B", 100, 22)], scan=SCAN, ssh="MATCH (a)-[x {port: 22}]->(b)")


@pytest.mark.parametrize("typed", ["host-77", "vertex:host-77", '"8077"'])
def test_the_filter_searches_the_edges_that_are_not_drawn(page, scan, typed):
    page.open(scan)
    assert "host-77" not in page.each("#graph .name")
    page.press("/", typed)
    assert page.each("#list .what") == ["scanner · hosts 10"]
    assert "only edges that are not drawn fit" in page.each("#notes")[0]


def test_the_filter_says_what_it_could_not_search(page, cli, monkeypatch):
    monkeypatch.setattr("mnemonic_tools.show.store._MOST_VALUED_EDGES", 50)
    rows = [("scanner", f"host-{n}", n, 8000 + n) for n in range(210)]
    page.open(page_of(cli, rows, scan=SCAN, hop=HOP))
    page.press("/", "8205")
    assert page.each("#heading") == ["No matches"]
    assert page.each("#notes li")[:2] == [
        "The filter searched only part of 1 match, with more edges than a page holds.",
        "The filter did not search the 10 matches left out of this page.",
    ]


def test_every_view_says_what_is_a_sample(page, scan):
    page.open(scan)
    for view in ("#heading", "#match-1", "#legend", "#times-heading", "#edges-heading"):
        assert re.search("sample( for 1 match)?: 24 of 100 edges", page.each(view)[0])
    page.click("#match-1")
    for view in ("#legend", "#times-heading", "#edges-heading", "#context-heading"):
        assert re.search("sample( for 1 match)?: 24 of 100 edges", page.each(view)[0])
    assert page.each("#remark") == ["This is a sample: 24 of 100 live edges behind this row."]
    page.click("#match-2")
    assert "sample" not in "".join(page.each("main > header, #legend, h3"))


def test_a_click_on_a_heading_chooses_the_query(page, scan):
    page.open(scan)
    page.click("#list .c1 .query")
    for _ in range(2):
        assert page.each("[aria-selected=true] b") == ["ssh"]
        assert sorted(page.each("#graph .name")) == ["A", "B"]
        assert page.each("#patterns summary") == ["Pattern of ssh"]
        page.driver.refresh()
    page.press(Keys.UP, Keys.UP)
    assert page.each("[aria-selected=true] b") == ["scan"]


def test_the_address_follows_the_filter_and_a_button_clears_it(page, relays):
    page.open(relays, address="#1")
    assert page.each("#clear", "node.hidden") == [True]
    page.press("/", "vertex:D")
    assert (page.each("[aria-selected=true]"), page.address()) == (["All that fit"], "")
    page.press(Keys.BACKSPACE, "E")
    assert (page.each("[aria-selected=true] .what"), page.address()) == (["C → D → E"], "3")
    page.click("#clear")
    assert (page.each("#filter", "node.value"), len(page.each("#list .what")), page.address()) == ([""], 3, "")
    page.press("443")
    page.driver.execute_script("location.hash = 1")
    WebDriverWait(page.driver, 30).until(lambda _: page.each("[aria-selected=true] .what") == ["A → B → C"])


def test_a_click_on_a_vertex_keeps_no_value_of_that_name(page, cli):
    page.open(page_of(cli, [(5, 6, 1, 70), (1, 2, 2, 5), (15, 7, 3, 1)], "src,dst,time,amount\n", hop=HOP))
    page.click("#graph [data-vertex='0'] circle")
    assert page.each("#list .what") == ["5 → 6"]


def test_right_to_left_names_keep_the_route_in_order(page, cli):
    names = ["שרת", "מחשב", "خادم"]
    page.open(page_of(cli, [(*names[:2], 1, 22), (*names[1:], 2, 22)], walk="MATCH ()-[p*2..2]->()"))
    lefts = f"""{json.dumps(names)}.map((name) => {{
        const range = new Range(), text = node.firstChild, at = text.data.indexOf(name);
        range.setStart(text, at), range.setEnd(text, at + name.length);
        return range.getBoundingClientRect().left;
    }})"""
    route, vertices = page.each("#list .what, #facts > span > bdi", lefts)
    assert route[0] < route[1] < route[2]
    assert vertices[0] < vertices[1] < vertices[2]


@pytest.mark.parametrize("width", [1280, 360])
def test_long_names_stay_distinct_and_long_values_leave_the_graph_in_view(page, cli, width):
    a, b, c = (f"arn:aws:iam::123456789012:role/team-{n}/instance-profile/default" for n in (1, 2, 3))
    note = "a long note " * 2000
    rows = [(a, b, 1, note + "1"), (b, c, 2, note + "2")]
    query = "MATCH (a)-[x]->(b)-[y]->(c) RETURN a, x.note, y.note"
    page.open(page_of(cli, rows, "src,dst,time,note\n", notes=query), width)
    for labels in (page.each("#graph .name"), page.each("#timeline .lane")):
        assert sorted(re.search(r"-(\d)/", label)[1] for label in labels) == ["1", "2", "3"]
    assert page.boxes("#graph")[0]["bottom"] < 900
    assert page.boxes("#edges")[0]["height"] < 300
    assert page.each("html", "node.scrollWidth <= node.clientWidth") == [True]
    page.click("#facts details:last-child summary")
    assert page.each("#facts [open] .whole") == [note + "2"]


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize(
    "route", [("hub", "host-{}"), ("host-{}", "hub", "file-{}"), ("hub", "host-{}", "file-{}"), ("hub", "a-{}", "sink")]
)
def test_200_matches_around_a_hub_can_be_read(page, cli, route, width):
    hops = list(enumerate(pairwise(route)))
    rows = [(a.format(n), b.format(n), 10 * n + step, 22) for n in range(200) for step, (a, b) in hops]
    page.open(page_of(cli, rows, q=HOP if len(hops) == 1 else f"{RELAY} WITHIN 5s"), width)
    assert sorted(page.each("#graph .name")) == sorted({name for row in rows for name in row[:2]})
    assert len(page.each("#graph .edge .head")) == len(rows)
    boxes, (frame,) = page.boxes("#graph .name, #graph circle"), page.boxes("#graph")
    assert not any(overlap(a, b) for a, b in combinations(boxes, 2))
    assert all(frame["left"] <= box["left"] and box["right"] <= frame["right"] for box in boxes)
    assert all(frame["top"] <= box["top"] and box["bottom"] <= frame["bottom"] for box in boxes)
    page.click("#match-7")
    assert sorted(page.each("#graph .name")) == sorted(name.format(6) for name in route)
    assert page.boxes("#graph")[0]["height"] <= 400


def test_a_hub_next_to_other_hubs_lists_them(page, cli):
    rows = [("hub", f"m{m}", 0, 22) for m in range(13)]
    rows += [(f"m{m}", f"leaf-{m}-{n}", 1, 22) for m in range(13) for n in range(13)]
    page.open(page_of(cli, rows, q=RELAY))
    assert page.each("#graph .hub") == ["hub", *(f"m{m}" for m in range(13))]
    assert page.each("#graph .name").count("m5") == 2
    assert (len(page.each("#graph .edge")), page.each("#graph .stray")) == (len(rows), [])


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


def test_a_trace_is_drawn_as_a_tree_of_routes(cli, page):
    cli(["run", "s", write("tree.csv", HEADER + "A,B,1,22\nB,<i>C,2,22\nB,D,3,22\nD,<i>C,4,22\n")])
    cli("trace s A --html tree.html")
    page.open("tree.html")
    assert page.each("#heading") == ["3 routes4 vertices and 3 edges"]
    routes = [re.sub("[\u2066-\u2069]", "", route) for route in page.each("#list .what")]
    assert routes == ["A → B", "A → B → <i>C", "A → B → D"]
