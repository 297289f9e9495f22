"""Spectra that the user knows, which are used as the first components.

This stage takes the known spectra, and either the subspace or a refinement's estimate. It finds which of them the data
holds, on what scale, and how well they fit. It gives components that begin with them.

    presence.py         finds which are present, and how far each is from the data
    placement.py        puts them in an estimate, and then in the components, with the absent ones put back
    constrained_fit.py  fits the simplex that has them as vertices
    all_known.py        gives the whole answer where all K are known
"""
