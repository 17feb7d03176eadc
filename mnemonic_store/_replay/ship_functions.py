"""Users' functions on their way to workers, which need not have the files that they are in."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

from mnemonic_store._base.errors import UsageError
from mnemonic_store._udf.decorators import Function


def packed(given: Any, functions: Iterable[object]) -> bytes:
    """`given` holds these functions. Their code is included, and what it uses of the modules beside theirs."""
    import cloudpickle

    homes = {Path(each.plain.__code__.co_filename).parent for each in functions if isinstance(each, Function)}
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()) if homes else ():
            if name not in registered and _directory_of(module, name) in homes:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(given)
        except Exception as error:
            raise UsageError(
                f"a function cannot be sent to the workers ({error}): let it use only numbers, texts, arrays and "
                "other functions"
            ) from error


def _directory_of(module: object, name: str) -> Path | None:
    is_plain = type(module) is ModuleType and module.__name__ == name
    file = vars(module).get("__file__") if is_plain else None
    return Path(file).parent if file else None
