"""Where a worker's slow jobs run.

A `Pool` has several slots, each of which runs one job at a time: in a thread of the worker, in a spawned process, or on
a Dask cluster. Every process that runs jobs first compiles the kernels.
"""
