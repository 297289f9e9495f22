"""The subspace: where the spectra lie.

In: each finished block of usable spectra.
Out: their mean and principal directions (`pca`), a frame in which a spectrum is a point of K numbers (`frame`),
and under "auto" K itself (`dimension`).
"""
