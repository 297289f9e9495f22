"""Screening: repair or reject faulty spectra before the later stages can see them.

In: spectra as they arrive; and between blocks, the subspace to hold the next ones against.
Out: the same spectra, repaired where need be, and a `Fault` for each.

`screen` is the default method's, `finite` the published method's, and `gate` holds back the first spectra and
counts the faults. `counting` finds how the noise grows with the signal, and `noise` measures departures under it.
"""
