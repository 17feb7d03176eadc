"""The reference gives each public name an entry, and each call its true signature."""

import inspect
import re
from pathlib import Path

import pytest

import mnemonic_store as ms
from mnemonic_store._api.store import QueryKeywords

REFERENCE = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
METHODS = {name: method for name, method in vars(ms.Store).items() if not name.startswith("_")}
CALLS = {"ms.open": ms.open, "ms.read": ms.read, "to_networkx": ms.to_networkx, **METHODS}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_is_shown_with_just_its_arguments(name):
    forms = re.findall(rf"`{name}\(([^`]*)\)`", REFERENCE)
    shown = {argument.split("=")[0].strip("* ") for form in forms for argument in form.split(",")} - {"", "..."}
    parameters = inspect.signature(CALLS[name]).parameters.values()
    assert forms
    assert shown - {*QueryKeywords.__annotations__} == {p.name for p in parameters if p.kind != p.VAR_KEYWORD} - {
        "self"
    }


def test_each_public_name_and_query_keyword_starts_a_row_of_a_table():
    first_cells = " ".join(re.findall(r"^\| ([^|]*) \|", REFERENCE, re.MULTILINE))
    assert {*ms.__all__, *QueryKeywords.__annotations__} - set(re.findall(r"`(\w+)", first_cells)) == set()
