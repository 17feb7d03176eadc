"""Arrow tables for which the memory budget has no room."""

import numpy as np
import pyarrow as pa

from .overflow import Overflow


def mapped(overflow: Overflow, table: pa.Table) -> pa.Table:
    """A copy in a file without a name."""

    def write(sink: pa.NativeFile) -> None:
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)

    write(measure := pa.MockOutputStream())
    memory = pa.py_buffer(overflow.mapped((measure.size(),), np.uint8))
    write(pa.FixedSizeBufferWriter(memory))
    return pa.ipc.open_stream(memory).read_all()
