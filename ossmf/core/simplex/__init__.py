"""Algorithm 1: the checks and the relevant set.

In: each usable spectrum as it arrives, the current frame, and the answers of solves.
Out: which spectra violate, solve jobs on the relevant set, and the enclosing simplex.

`algorithm` is the paper's page, and `tracker` carries its state from one frame to the next.
"""
