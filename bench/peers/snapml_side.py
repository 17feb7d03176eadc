"""Snap ML's side of `cycles`: its graph preprocessor, with every feature off but the temporal cycles."""

import json
import sys
import time

import numpy as np
from snapml import GraphFeaturePreprocessor


def main(payments: str, window: int, batch: int, longest: int, threads: int) -> None:
    edges, lengths, preprocessor = np.load(payments).astype(float), range(2, longest + 1), GraphFeaturePreprocessor()
    preprocessor.set_params(
        {
            "num_threads": threads,
            "time_window": window + batch,  # it expires edges for a whole batch before it searches from the first
            "vertex_stats": False,
            "fan": False,
            "temp-cycle": True,
            "temp-cycle_tw": window,
            "temp-cycle_bins": [*lengths, longest + 1],  # the last is for all longer ones
        }
    )
    start, cpu_start = time.perf_counter(), time.process_time()
    totals = sum(preprocessor.transform(edges[row : row + batch]).sum(axis=0) for row in range(0, len(edges), batch))
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    *bins, longer = map(int, totals[edges.shape[1] :])
    added = {f"{length} payments": count for length, count in zip(lengths, bins, strict=True)}
    print(json.dumps({"seconds": seconds, "added": added, "details": {"cpu_seconds": cpu_seconds, "longer": longer}}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
