"""The evidence for a simulation's rows: the edges at a row's vertex that relate it to the pattern's other variables."""

import numpy as np

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.simulation.witnesses import Witnesses

from .columns import Behind, joined


def behind_rows(witnesses: Witnesses, cursor: Cursor, keys: Longs, variables: Longs) -> Behind:
    pieces = witnesses.of(cursor, np.ascontiguousarray(keys), variables)
    return joined([Behind.whole(count, rows, ids, -ids).distinct().shown() for count, rows, ids in pieces])
