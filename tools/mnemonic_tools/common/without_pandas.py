"""Spares a command the import of pandas, which takes longer than a small run."""

import sys
from importlib.abc import MetaPathFinder


class _NoPandas(MetaPathFinder):
    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def keep_pandas_out() -> None:
    """Arrow imports pandas, if it is installed, to ask whether its first Python value is a Series.

    It tries once and remembers. So this is only for a process that will give Arrow nothing of pandas's.
    """
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)
