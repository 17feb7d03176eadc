"""Format 1 could commit between the expiry and the insertion of one event, with the groups' changes not yet reported.

Groups are made anew from the live edges when a store is migrated, and those edges do not tell what is left to report.
"""

from contextlib import suppress

import numpy as np

from mnemonic_store._base.errors import DamageError, StoreError
from mnemonic_store._storage.column_tables import Packed, Table, read_head
from mnemonic_store._storage.kv.blobs import Blobs
from mnemonic_store._storage.manifest import Manifest

_TOUCHED = 4  # a group's flag


def refuse_half_an_event(blobs: Blobs, manifest: Manifest) -> None:
    for name, query in manifest.queries.items():
        flags = np.zeros(query.state.get("counts", [0])[0], np.uint8)
        with suppress(DamageError):  # making them anew mends that
            for table in (Table(*stored) for stored in query.state.get("journals", [[]])[0]):
                places = read_head(blobs, table)
                numbers, own = (Packed(blobs, table, places[column]).whole() for column in ("number", "flags"))
                flags[numbers] = own
            if (flags & _TOUCHED).any():
                raise StoreError(
                    f"the last run on {blobs.path} was cut off in the middle of an event, and the query {name!r} has "
                    "changes to report that only the release which wrote the store can tell. Repeat that run with that "
                    "release, and then open the store with this one"
                )
