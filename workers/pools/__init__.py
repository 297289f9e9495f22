"""Where a worker's jobs run: in its own thread, in processes, or on a Dask cluster."""
