"""Running a method over an observation: batches, tiles, windows, streaming and dask."""
