"""The checks and the relevant set of the published Algorithm 1.

This stage takes each usable spectrum as it arrives, the current frame, and the results of solves. It finds the
violations, makes jobs that solve on the relevant set, and keeps the enclosing simplex.

`algorithm` follows the paper, and `tracker` carries its state from one frame to the next. `relevant_set` stores the
spectra that a solve sees, and `policies` holds what the published method and the default one do differently.
"""
