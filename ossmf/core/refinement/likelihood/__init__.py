"""The noise-aware fit, which finds the simplex that makes noisy mixtures most likely.

    abundance_density.py      describes how abundances are spread over the simplex
    noisy_density.py          works out what Gaussian noise makes of that density
    posterior.py              joins those to the priors, and gives the cost, its gradient and its curvature
    optimiser.py              minimises that cost
    repeated_compositions.py  thins out clumps of equal spectra beforehand

A name that begins with `grad_` is a gradient with respect to what follows.
"""
