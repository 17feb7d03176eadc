"""Address ranges, and lists that come as parameters, from the pattern to the result."""

import ipaddress
import random
import re
from datetime import timedelta

import pytest

import mnemonic_store as ms
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import Constants
from mnemonic_store._storage.stored_form import encode
from mnemonic_tools.common.query_files import read_params

EDGE = "MATCH (a)-[x]->(b)"
ODD_TEXTS = re.findall(
    r"\S+",
    """
    Comp1 1.2.3 1.2.3.4.5 1.2.3.256 01.2.3.4 1..2.3 1.2.3. .1.2.3 1.2.3.4/8 1.2.3.4%a 1.2.3.4:80 \u0661.2.3.4
    :: ::1 1:: : ::: 1:::2 1::2::3 :1::2 1::2: 12345:: g:: FE80::A%eth0 fe80::a% [::1] ::ffff:10.0.0.1
    1:2:3:4:5:6:7 1:2:3:4:5:6:7:: 1:2:3:4::5:6:7:8 1:2:3:4:5:6:7:8:9 1:2:3:4:5:6:1.2.3.4 ::1.2.3 ::1.2.3.4:5
    0.0.0.0 255.255.255.255 ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff 1:2:3:4:5:6:7:1.2.3.4 1.2.3.4::
    """,
)


def draw_networks(rng, count):
    kinds = [(ipaddress.IPv4Network, 32), (ipaddress.IPv6Network, 128)] * count
    # Few bits are set, so that ranges nest and touch, and IPv6 addresses have gaps.
    return [
        kind((sum({1 << rng.randrange(bits) for _ in range(5)}), rng.randint(bits // 4, bits)), strict=False)
        for kind, bits in kinds
    ]


NETWORKS = draw_networks(random.Random(0), 60)
BORDERS = [net[end] + step for net in NETWORKS for end, step in ((0, 0), (-1, 0), (-1, 1), (0, -(int(net[0]) > 0)))]
TEXTS = sorted({*ODD_TEXTS, *map(str, BORDERS), *(address.exploded.upper() for address in BORDERS[::7])})


def is_within(text, networks):
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return False
    return any(address in network for network in networks)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with ms.open(tmp_path_factory.mktemp("lists") / "store") as store:
        store.add_vertices({"name": TEXTS, "address": TEXTS})
        store.ingest({"src": TEXTS, "dst": ["hub"] * len(TEXTS), "peer": TEXTS, "port": [1] * len(TEXTS)})
        yield store


@pytest.mark.parametrize("field", ["a.name", "a.address", "x.peer"])
@pytest.mark.parametrize("ranges", [[], ["0.0.0.0/0"], ["::/0"], NETWORKS[:1], NETWORKS[:9], NETWORKS], ids=len)
def test_cidr_agrees_with_the_standard_library(store, field, ranges):
    expected = {text: is_within(text, list(map(ipaddress.ip_network, ranges))) for text in TEXTS}
    params = {"inside": list(map(str, ranges))}
    returned = store.match(f"{EDGE} RETURN a, cidr({field}, $inside) AS inside", params=params)
    assert dict(zip(*returned.to_pydict().values(), strict=True)) == expected
    kept = store.match(f"{EDGE} WHERE cidr({field}, {params['inside']})")["a"].to_pylist()
    assert sorted(kept) == [text for text in TEXTS if expected[text]]


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        ("cidr('10.9.9.9', '10.1.2.3/8')", True),
        ("cidr('10.1.2.3', '10.1.2.3')", True),
        ("cidr('10.1.2.4', $one)", False),
        ("cidr(b.name, '0.0.0.0/0')", False),
        ("cidr(b.address, '0.0.0.0/0')", None),
    ],
)
def test_cidr_values(store, test, expected):
    assert store.match(f"{EDGE} RETURN {test}", params={"one": "10.1.2.3"}, limit=1)[0].to_pylist() == [expected]


def test_a_number_is_no_address(store):
    with pytest.raises(ms.PatternError, match="port=text"):
        store.match(f"{EDGE} WHERE cidr(x.port, '0.0.0.0/0')")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *((f"a.name, {bad!r}", "is not an address or a range") for bad in ("10/8", "10.0.0.0/33", "::/", "\0", "é", 7)),
        ("a.name, ['::1', null]", "`null` is not an address"),
        ("a.name, b.name", "not written out"),
        ("a.name", "takes a text and its ranges"),
        ("a, '::1'", "like a.name"),
        ("['::1'], '::1'", "this is a list"),
    ],
)
def test_cidr_mistakes(arguments, message):
    with pytest.raises(ms.PatternError) as caught:
        parse(f"{EDGE} WHERE cidr({arguments.replace('x00', 'u0000')})")
    assert message in str(caught.value)


def test_lists_differ_by_the_types_of_their_items():
    assert len({Constants((item,)) for item in (1, 1.0, True, "1")}) == 4


def test_a_long_list_is_kept_once_and_outside_the_manifest(tmp_path):
    names, pattern = [f"host{n}" for n in range(20_000)], f"{EDGE} WHERE a.name IN $names AND x.time IN $times"
    params = {"names": names, "times": [timedelta(seconds=n) for n in range(500)]}
    edges = {"src": ["host7", "guest", "host19999"], "dst": ["b"] * 3, "time": [1, 2, 3]}

    def used(store):
        assert not store.check()
        return store.info()["bytes"]["used"]

    with ms.open(tmp_path / "store") as store:
        store.watch("one", pattern, params=params)
        with_one = used(store)
        store.watch("two", pattern, params=params)
        assert used(store) < 1.5 * with_one
        assert len(repr(encode(store._session.manifest))) < 5_000
        store.ingest(edges)
    with ms.open(tmp_path / "store") as store:
        store.unwatch("two")
        store.watch("one", pattern, params=params)
        assert store.info()["queries"]["one"]["added"] == 2  # it is the same query still
        store.compact()
        store.reset()
    with ms.open(tmp_path / "store") as store:
        assert sorted(store.ingest(edges)["one"].added["a"].to_pylist()) == ["host19999", "host7"]
        store.watch("one", pattern, params=params | {"names": ["guest", *names[8:-1]]}, backfill=True)
        assert store.ingest(edges)["one"].added["a"].to_pylist() == ["guest"]
        store.unwatch("one")
        assert used(store) < with_one / 2


@pytest.mark.parametrize(
    ("lines", "column", "expected"),
    [("# staff\n7\n\n 9 \n", [7, 8, 9], [7, 9]), ("7\n007\n", ["7", "007", "8"], ["007", "7"]), ("", [7], [])],
)
def test_a_list_from_a_file(tmp_path, lines, column, expected):
    (tmp_path / "admins").write_text(lines)
    params = read_params([f"admins=@{tmp_path / 'admins'}"])
    with ms.open(tmp_path / "store") as store:
        store.ingest({"src": column, "dst": column[::-1]})
        found = store.match(f"{EDGE} WHERE a.name IN $admins", semantics="homomorphism", params=params)
    assert sorted(found["a"].to_pylist()) == expected
