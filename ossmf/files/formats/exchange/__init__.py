"""Readers of the open formats in which spectra and spectral images are exchanged."""
