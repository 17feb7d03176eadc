"""Standing graph-pattern queries over an edge stream whose window is larger than memory.

The names in `__all__` are the public interface. Everything else is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._base.errors import (
    DamageError,
    Error,
    FunctionError,
    InputError,
    LimitError,
    PatternError,
    StoreError,
    StoreWarning,
    UsageError,
)

if TYPE_CHECKING:
    from ._api.opening import open
    from ._api.store import Store
    from ._api.to_networkx import to_networkx
    from ._base.snapshot import Changes, Snapshot
    from ._inputs import read
    from ._replay import Replay, replay
    from ._udf.decorators import edge_matcher, enumerator

__all__ = [
    "Changes",
    "DamageError",
    "Error",
    "FunctionError",
    "InputError",
    "LimitError",
    "PatternError",
    "Replay",
    "Snapshot",
    "Store",
    "StoreError",
    "StoreWarning",
    "UsageError",
    "edge_matcher",
    "enumerator",
    "open",
    "read",
    "replay",
    "to_networkx",
]

# Imported on first use, so that `--help` and `inspect` do not wait for Arrow or numba.
_HOMES = {
    "Changes": "._base.snapshot",
    "Snapshot": "._base.snapshot",
    "Store": "._api.store",
    "open": "._api.opening",
    "read": "._inputs",
    "replay": "._replay",
    "Replay": "._replay",
    "to_networkx": "._api.to_networkx",
    "edge_matcher": "._udf.decorators",
    "enumerator": "._udf.decorators",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
