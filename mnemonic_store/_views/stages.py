"""The stages that look at one row at a time: conditions, and subqueries."""

from collections.abc import Sequence

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_store._execution.history import History
from mnemonic_store._execution.projection import columns_of
from mnemonic_store._execution.rows import Rows, extended
from mnemonic_store._graph.catalog import Catalog
from mnemonic_store._patterns.ast import Grouping, Leaf, Ordering, Pattern, Subquery, SubqueryField, leaves_of
from mnemonic_store._patterns.rewrite import with_names_as_text

from .subqueries.inner_changes import SubqueryView


def passing(
    history: History, rows: Rows, states: Longs, stages: range, subqueries: Sequence[SubqueryView]
) -> tuple[Longs, Rows]:
    """The rows that pass in their states, and their places. Of a grouping, only the conditions apply."""
    places = np.arange(rows.count)
    for stage in rows.pattern.stages[stages.start : stages.stop]:
        assert not isinstance(stage, Ordering)
        if not rows.count:
            break
        if isinstance(stage, Subquery):
            rows = extended(rows, subqueries[stage.number].answers(history, stage, rows, states[places]))
        elif stage.conditions:
            holds = rows.holds(stage.conditions)
            rows, places = rows.where(holds), places[holds]
    return places, rows


def fields_read(expansion: Pattern, catalog: Catalog, start: int) -> list[Leaf]:
    """Those that rows must bring to this stage, for it and the later ones, and for the output."""
    values, made_later = [], set()
    for stage in expansion.stages[start:]:
        values += stage.values
        if isinstance(stage, Grouping):
            break
        if isinstance(stage, Subquery):
            made_later.add(stage.number)
    else:
        values += columns_of(expansion, catalog).values()
    leaves = (leaf for value in values for form in (value, with_names_as_text(value)) for leaf in leaves_of(form))
    fields = dict.fromkeys(leaf for leaf in leaves if isinstance(leaf, Leaf))
    return [field for field in fields if not (isinstance(field, SubqueryField) and field.subquery in made_later)]
