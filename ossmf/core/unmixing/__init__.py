"""Abundances and amounts of spectra, once the components have been found."""
