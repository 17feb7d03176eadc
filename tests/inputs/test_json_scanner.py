"""The compiled reader of JSON fields, against Python's."""

import json
import random

import numpy as np
import pyarrow as pa

from mnemonic_store._inputs.maps.json_values import JsonValues, Keys

KEYS = ["a", "é", 'q"', "long key of several words"]
SCALARS = [0, -7, 2**63 - 1, -(2**63), 10**17, 1.5, -2e-7, 1e300, True, False, None, "", "x" * 20, 'é"\\/\n😀\0', "1"]


def random_value(pick, depth=0):
    kind = pick.randrange(4 if depth < 3 else 2) if depth else 3
    if kind == 3:
        return {key: random_value(pick, depth + 1) for key in pick.sample([*KEYS, "other"], pick.randrange(5))}
    return [random_value(pick, depth + 1) for _ in range(pick.randrange(4))] if kind == 2 else pick.choice(SCALARS)


def written(pick, value):
    separators = pick.choice([(",", ":"), (" ,\t", " : ")])
    return json.dumps(value, ensure_ascii=pick.random() < 0.5, separators=separators)


def as_python(values, row):
    [(kind, value)] = [(k, part[row].as_py()) for k, part in values.parts.items() if part[row].is_valid][-1:] or [
        (0, None)
    ]
    if kind == "list":
        items = values.take(np.array([row])).flattened()[1]
        return [as_python(items, place) for place in range(len(items))]
    return json.loads(value) if kind == "object" else value


def test_fields_are_those_that_python_reads():
    pick = random.Random(1)
    records = [random_value(pick) for _ in range(400)]
    objects = JsonValues.of(pa.array([written(pick, record) for record in records]), Keys(KEYS))
    for outer in KEYS:
        values = objects.field(outer).values()
        assert repr([as_python(values, row) for row in range(400)]) == repr([record.get(outer) for record in records])
        values = objects.field(outer).field("a").values()
        inner = [own.get("a") if isinstance(own := record.get(outer), dict) else None for record in records]
        assert repr([as_python(values, row) for row in range(400)]) == repr(inner)


def test_a_damaged_line_is_an_object_only_if_python_says_so():
    def is_object(line):
        try:
            return isinstance(json.loads(line, strict=False), dict)
        except ValueError:
            return False

    pick, lines = random.Random(2), []
    for _ in range(5000):
        line = written(pick, random_value(pick))
        at = pick.randrange(len(line))
        lines.append(line[:at] + pick.choice(["", *'{}[]",:\\0e.-tu ']) + line[at + pick.choice([0, 1, 1, 1000]) :])
    assert JsonValues.of(pa.array(lines), Keys(KEYS)).are_objects.tolist() == list(map(is_object, lines))


def test_odd_values():
    lines = ['{"a": NaN}', '{"a": -Infinity}', r'{"a": "\ud800!"}', '{"a": 1, "a": 2}', '{"a": 123456789012345678901}']
    values = JsonValues.of(pa.array(lines), Keys(KEYS)).field("a").values()
    assert values.texts().to_pylist() == [None, "-inf", r"\ud800!", "2", "123456789012345678901"]
    assert not JsonValues.of(pa.array(['{"a":' + "[" * 5000 + "]" * 5000 + "}"]), Keys(KEYS)).are_objects[0]
