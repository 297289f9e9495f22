"""Infer from numbers, names and labels what each part of a file is, and put spectra on a common axis."""
