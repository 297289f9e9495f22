"""The noise-aware fit: the density of noisy mixtures in a simplex, and the search for the likeliest simplex."""
