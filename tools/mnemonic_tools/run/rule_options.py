"""The options that a rule's comments give it, such as `// @param bad = @blocklist.txt`."""

import re
from collections.abc import Container
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from mnemonic_store import UsageError
from mnemonic_store._base.arguments import local_path

# At the start of a comment, which may follow code, or of a line in a block comment.
_LINE = re.compile(r"^(?:[^/\n]*+(?<!\S)//++|[ \t]*+/?\*++)[^\S\n]*+@([\w-]++)[^\S\n]*+[:=]?(.*)", re.MULTILINE)
_REMARK = re.compile(r"(?<!\S)(?://.*|\*/\s*)$")
_OPTIONS = ("param", "lateness", "semantics", "report", "backfill", "title", "severity", "time_limit")
_CHOICES = ("semantics", "report")
_TRUTH = {"": True, "true": True, "yes": True, "false": False, "no": False}


class RuleOptions(NamedTuple):
    watching: dict[str, Any]  # keywords for `watch`
    params: dict[str, str]  # as `--param` takes their values

    @property
    def lists(self) -> list[Path]:
        return [local_path(value[1:]) for value in self.params.values() if value.startswith("@")]

    def over(self, defaults: "RuleOptions", pattern: str) -> "RuleOptions":
        """Of the defaults' parameters, only those that the pattern mentions, so that no list is read in vain."""
        mentioned = defaults.with_only([name for name in defaults.params if mentions(pattern, name)])
        return RuleOptions(defaults.watching | self.watching, mentioned.params | self.params)

    def with_only(self, params: Container[str]) -> "RuleOptions":
        return self._replace(params={name: value for name, value in self.params.items() if name in params})


def mentions(pattern: str, param: str) -> bool:
    return bool(re.search(rf"\$`?{re.escape(param)}(?!\w)", pattern))


def options_in(text: str, folder: Path) -> RuleOptions:
    """Lists are in `folder`, or relative to it. Other comments with an @, such as `@author`, are passed over."""
    options = RuleOptions({}, {})
    for line in _LINE.finditer(text):
        option, value = line[1].lower().replace("-", "_"), _without_remark(line[2])
        if option == "param":
            name, equals, value = (part.strip() for part in value.partition("="))
            if not name or not equals:
                raise _not_understood(line[0], "write `// @param NAME = VALUE` or `// @param NAME = @FILE`")
            if value.startswith("@"):
                value = "@" + str(folder / local_path(value[1:].strip().strip("\"'")))
            _give(options.params, name.removeprefix("$"), value, line[0])
        elif option == "backfill":
            if value.lower() not in _TRUTH:
                raise _not_understood(line[0], "write `// @backfill`, or `// @backfill false`")
            _give(options.watching, option, _TRUTH[value.lower()], line[0])
        elif option in _OPTIONS:
            if not value:
                raise _not_understood(line[0], f"write a value after @{option}")
            _give(options.watching, option, value.lower() if option in _CHOICES else value, line[0])
        elif near := get_close_matches(option, _OPTIONS, 1, cutoff=0.8):
            raise _not_understood(line[0], f"write @{near[0]}")
    return options


def _without_remark(value: str) -> str:
    quoted = value.rfind('"') + 1
    return (value[:quoted] + _REMARK.sub("", value[quoted:])).strip()


def _give(given: dict[str, Any], name: str, value: object, line: str) -> None:
    if name in given:
        raise _not_understood(line, f"an earlier line gives {name} too: keep one")
    given[name] = value


def _not_understood(line: str, remedy: str) -> UsageError:
    return UsageError(f"the comment {line.strip()[:80]!r} is not understood: {remedy}")
