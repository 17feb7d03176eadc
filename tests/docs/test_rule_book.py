"""Each rule finds its planted case, and none of the cases that miss it by one condition."""

import re
from pathlib import Path

import pytest

import mnemonic_store as ms
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import Ordering
from mnemonic_tools.common.query_files import read_params

RULES = Path(__file__).parents[2] / "examples" / "rules"
INSIDE = [line for line in (RULES / "inside.txt").read_text().splitlines() if not line.startswith("#")]
HOUR, DAY, MB = 3600, 86_400, 1_000_000


def edge(src, dst, time, label="TCP", **attributes):
    return {"src": src, "dst": dst, "time": time, "label": label, **attributes}


def chain(host, times=(0, HOUR, 8 * HOUR), ports=(22, 3389, 5985), label="TCP"):
    hops = enumerate(zip(times, ports, strict=True))
    return [edge(host(n), host(n + 1), time, label, dst_port=port) for n, (time, port) in hops]


def scan(host, flows=100, hosts=100, ports=(445,)):
    return [edge(host(0), host(1 + n % hosts), n, dst_port=ports[n % len(ports)]) for n in range(flows)]


def theft(host, copied=100 * MB, sent=50 * MB, delay=6 * HOUR, port=445, drop="203.0.113.9", server=None):
    return [
        edge(host(0), server or host(1), HOUR, dst_port=port, src_bytes=0, dst_bytes=copied),
        edge(host(0), drop, HOUR + delay, dst_port=443, src_bytes=sent, dst_bytes=0),
    ]


def exploit(host, caller="203.0.113.9", called=None, delay=60, duration=300):
    return [edge(caller, host(0), 100, duration=1), edge(host(0), called or caller, 100 + delay, duration=duration)]


def ring(host, amounts=(2000, 1800, 1800), times=(0, DAY, 7 * DAY), end=0):
    payees = [*range(1, len(amounts)), end]
    return [edge(host(n), host(payee), times[n], amount=amounts[n]) for n, payee in enumerate(payees)]


def mule(host, payers=(2, 3, 4, 5, 6), deposit=999, payout=3000, at=2 * DAY):
    deposits = [edge(host(payer), host(0), n * HOUR, amount=deposit) for n, payer in enumerate(payers)]
    return [*deposits, edge(host(0), host(1), at, amount=payout)]


# By rule: what makes the planted case, its row, and the near misses.
CASES = {
    "lateral_movement": (
        lambda host, **change: 2 * chain(host, **change),  # parallel sessions are one route
        {"origin": "10.0.0.0", "target": "10.0.0.3", "hops.vertices": [f"10.0.0.{n}" for n in range(4)]},
        {
            "two hops": {"times": (0, 1), "ports": (22, 22)},
            "out of order": {"times": (0, 2, 1)},
            "too slow": {"times": (0, HOUR, 8 * HOUR + 1)},
            "a hop is no login": {"ports": (22, 443, 22)},
            "not TCP": {"label": "UDP"},
        },
    ),
    "fan_out_scan": (
        scan,
        {"scanner": "10.0.0.0", "port": 445, "hosts": 100},
        {"one host short": {"flows": 150, "hosts": 99}, "two ports": {"ports": (22, 445)}, "web": {"ports": (443,)}},
    ),
    "staging_exfiltration": (
        theft,
        {"server": "10.0.0.1", "stage": "10.0.0.0", "drop": "203.0.113.9"},
        {
            "a small copy": {"copied": 100 * MB - 1},
            "a small upload": {"sent": 50 * MB - 1},
            "upload first": {"delay": -1},
            "too late": {"delay": 6 * HOUR + 1},
            "not a file service": {"port": 443},
            "a backup inside": {"drop": "192.168.0.9"},
            "a download from outside": {"server": "198.51.100.1"},
        },
    ),
    "call_back": (
        exploit,
        {"outsider": "203.0.113.9", "victim": "10.0.0.0"},
        {
            "a short answer": {"duration": 299},
            "too late": {"delay": 61},
            "the server began": {"delay": -1},
            "to another host": {"called": "203.0.113.10"},
            "a caller inside": {"caller": "172.16.0.9"},
        },
    ),
    "payment_ring": (
        ring,
        {"account": "10.0.0.0", "ring.vertices": ["10.0.0.0", "10.0.0.1", "10.0.0.2", "10.0.0.0"]},
        {
            "a refund": {"amounts": (2000, 2000)},
            "open": {"end": 3},
            "too large a cut": {"amounts": (2000, 1799, 1799)},
            "the amount grows": {"amounts": (2000, 1900, 1901)},
            "small sums": {"amounts": (1000, 999, 999)},
            "out of order": {"times": (0, 2, 1)},
            "too slow": {"times": (0, DAY, 7 * DAY + 1)},
        },
    ),
    "fan_in_mule": (
        mule,
        {"mule": "10.0.0.0", "collector": "10.0.0.1", "payers": 5},
        {
            "one payer twice": {"payers": (2, 3, 4, 5, 5)},
            "large deposits": {"deposit": 1000},
            "a small payout": {"payout": 2999},
            "paid out before the last deposit": {"at": 4 * HOUR - 1},
            "too late": {"at": 2 * DAY + 1},
        },
    ),
}


# By rule: all the rows that its tiny input adds.
FOUND = {
    "second_factor_off": [{"user": "ann", "site": "mail", "off.id": 0}],
    "first_login": [{"host": "desk1", "login.id": 0}, {"host": "payroll", "login.id": 4}],
    "failures_then_success": [{"source": "203.0.113.9", "account": "ann", "success.id": 6, "failures": 5}],
    "port_scan": [{"scanner": "10.0.0.9", "host": "10.0.1.1", "ports": 10}],
    "beaconing": [{"host": "10.0.0.9", "server": "203.0.113.9", "calls": 8, "bytes": 500}],
    "unusual_upload": [{"host": "desk1", "sent": 50 * MB, "usual": 2 * MB}],
    "mule_account": [{"mule": "mule", "sent": 900, "received": 1000, "payers": 5}],
    "fan_in_fan_out": [{"account": "hub", "payees": 3}],
    "blocked_domain": [{"host": "desk1", "asked": "cdn.bad.example"}, {"host": "desk3", "asked": "worse.test"}],
}


@pytest.mark.parametrize("rule", FOUND)
def test_a_rule_finds_what_its_input_notes(rule, opened):
    params = read_params([f"{name}=@{RULES / name}.txt" for name in ("inside", "domains")])
    store, source = opened(window="30d"), RULES / "inputs" / f"{rule}.csv"
    store.watch(rule, (RULES / f"{rule}.cypher").read_text(), params=params)
    added = store.ingest(ms.read(source))[rule].added.sort_by("_event")
    assert added.select(list(FOUND[rule][0])).to_pylist() == FOUND[rule]
    assert source.read_text().count(",found") == len(FOUND[rule])


def test_the_examples_of_the_manual_are_taken(opened):
    examples = re.findall(r"```cypher\n(.*?)```", (RULES.parents[1] / "docs" / "patterns.md").read_text(), re.DOTALL)
    store = opened(window="60d")
    for number, example in enumerate(examples):
        if "ORDER BY" in example:
            assert isinstance(parse(example).stages[-1], Ordering)
        else:
            store.watch(str(number), example)
    assert len(store.info()["queries"]) >= 8


def network(number):
    return lambda host: f"10.0.{number}.{host}"


@pytest.mark.parametrize("rule", sorted(path.stem for path in RULES.glob("*.cypher") if path.stem not in FOUND))
def test_a_rule_finds_its_planted_case_alone(rule, tmp_path):
    make, planted, misses = CASES[rule]
    pattern, params = (RULES / f"{rule}.cypher").read_text(), {"inside": INSIDE}
    edges = make(network(0))
    for number, change in enumerate(misses.values(), start=1):
        edges += make(network(number), **change)
    with ms.open(tmp_path / "store") as store:
        store.watch(rule, pattern, params=params)
        standing = store.ingest(sorted(edges, key=lambda edge: edge["time"]))[rule].added
        for rows in (standing, store.match(pattern, params=params)):
            assert rows.select(list(planted)).to_pylist() == [planted], dict(enumerate(misses, start=1))
