"""The mathematics, which takes arrays and gives arrays, with no input or output.

A spectrum passes the stages in this order: `screening`, `preprocessing`, `subspace`, `simplex` with its `solvers`, and
`refinement`, where `known` places any known spectra. `online` joins them into one model, and `unmixing` gives
abundances under its components.
"""
