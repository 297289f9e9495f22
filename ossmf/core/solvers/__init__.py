"""The minimum-volume solvers SISAL, MVSA and MVES.

A solver takes the points of the relevant set and a simplex to start from. It returns the unmixing matrix of a locally
smallest simplex around them.

`interface` says what a solver must offer and lists the solvers, and `job` runs one solve. `initialization` gives the
simplices that a first solve begins with. `hard_constraints` serves MVSA and MVES, and `linear_program` serves MVES.
"""
