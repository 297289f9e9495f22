"""Repair or reject faulty spectra before the subspace and the relevant set can see them."""
