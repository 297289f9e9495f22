"""Spectra that the user knows, which are held as the first components.

In: the known spectra, and the subspace or a refinement's estimate. Out: which of them the data holds, on what scale
and how well they fit; and components that begin with them.

    presence.py     which are there, and how far each is from the data
    pinning.py      the simplex that has them as vertices
    holding.py      the components that follow, with the absent ones put back
    quantifying.py  the whole answer, where all K are known
"""
