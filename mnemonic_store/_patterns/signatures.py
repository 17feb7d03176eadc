"""What each operator, function and aggregate needs and gives. The parser and the type check both go by this."""

from typing import NamedTuple

NUMBER, TEXT, BOOLEAN, LIST = "a number", "text", "a boolean", "a list"
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
TEXT_TESTS = ("starts with", "ends with", "contains")
HAS_LABEL = "has label"
DISTINCT = "distinct"  # around the operand of an aggregate that is spelled out


class Signature(NamedTuple):
    needs: tuple[str | None, ...]  # of each operand, the last also of any more; None for any single value
    gives: str | None  # None where that depends on the operands
    example: str = ""
    optional: int = 0  # how many of the last operands may be left out

    def need(self, place: int) -> str | None:
        return self.needs[min(place, len(self.needs) - 1)]


FUNCTIONS = {
    **{name: Signature((TEXT,), TEXT, "a.name") for name in ("toLower", "toUpper", "trim", "toAddress")},
    **{name: Signature((TEXT, TEXT), TEXT, "a.name, '0'", optional=1) for name in ("ltrim", "rtrim")},
    **{name: Signature((TEXT, NUMBER), TEXT, "a.name, 3") for name in ("left", "right")},
    "substring": Signature((TEXT, NUMBER, NUMBER), TEXT, "a.name, 0, 3", optional=1),
    "replace": Signature((TEXT, TEXT, TEXT), TEXT, "a.name, '-', '_'"),
    "split": Signature((TEXT, TEXT), LIST, "a.name, '.'"),
    "size": Signature((TEXT,), NUMBER, "a.name"),  # or of a list
    "round": Signature((NUMBER, NUMBER), NUMBER, "x.amount, 2", optional=1),
    **{
        name: Signature((NUMBER,), NUMBER, "x.amount")
        for name in ("abs", "sign", "floor", "ceil", "sqrt", "exp", "log", "log10")
    },
    **{name: Signature((None,), NUMBER, "x.code") for name in ("toInteger", "toFloat")},
    "toString": Signature((None,), TEXT, "x.port"),
    "toBoolean": Signature((None,), BOOLEAN, "x.flag"),
    "coalesce": Signature((None,), None, "x.port, 0"),
}
AGGREGATES = {
    "count": Signature((None,), NUMBER, "*), count(x.port) or count(DISTINCT b"),
    **{name: Signature((NUMBER,), NUMBER, "x.bytes") for name in ("sum", "avg", "stDev", "stDevP")},
    **{name: Signature((None,), None, "x.time") for name in ("min", "max")},
    "percentileDisc": Signature((None, NUMBER), None, "x.bytes, 0.95"),
    "percentileCont": Signature((NUMBER, NUMBER), NUMBER, "x.bytes, 0.95"),
    "collect": Signature((None,), LIST, "b.name"),
}
SIGNATURES = {
    **FUNCTIONS,
    **AGGREGATES,
    **dict.fromkeys(["-", "*", "/", "%", "^", "negate"], Signature((NUMBER,), NUMBER)),
    **dict.fromkeys([*TEXT_TESTS, "=~"], Signature((TEXT,), BOOLEAN)),
    **dict.fromkeys(["and", "or", "xor", "not", HAS_LABEL], Signature((BOOLEAN,), BOOLEAN)),
    **dict.fromkeys([*COMPARISONS, "is null"], Signature((None,), BOOLEAN)),
    **dict.fromkeys(["+", "case", DISTINCT], Signature((None,), None)),
    "in": Signature((None, LIST), BOOLEAN),
    "[]": Signature((LIST, NUMBER), None),
    "list": Signature((None,), LIST),
}
