"""Minimum-volume solvers: SISAL, MVSA and MVES.

In: the relevant set as points, and a simplex to start from.
Out: the unmixing matrix of a locally smallest simplex around them.

`job` has the interface and the table of solvers, and `starts` the simplices that a first solve begins with.
"""
