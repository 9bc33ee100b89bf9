"""Chunks, graphs and moments: the only place that builds Dask graphs."""
