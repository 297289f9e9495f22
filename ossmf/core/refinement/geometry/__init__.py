"""What the shape of the points says about the simplex: its purest spectra and bands, paths, and ambiguity."""
