"""Replays old input in slices, on a Dask cluster."""
