"""Conditioning: take out what is not composition.

In: screened spectra.
Out: the spectra on a common scale, what each was divided by, and its weight in the subspace.
"""
