"""The reference names all that is public."""

import inspect
import re
from pathlib import Path

import mnemonic_store as ms

REFERENCE = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")


def test_each_public_name_and_argument_is_in_the_reference():
    methods = {name: method for name, method in vars(ms.Store).items() if not name.startswith("_")}
    calls = [ms.open, ms.read, ms.to_networkx, *methods.values()]
    arguments = {name for call in calls for name in inspect.signature(call).parameters} - {"self"}
    in_code = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", REFERENCE))))
    assert {*ms.__all__, *methods, *arguments} - in_code == set()
