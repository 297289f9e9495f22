"""Unmixing gives the abundances and amounts of spectra, once the components have been found.

abundances.py         solves the constrained least-squares problems
mixture.py            applies a preprocessing around those, and gives backgrounds and residuals
spectrum_cleaner.py   screens the spectra first, just as the model did when it learnt from them
result.py             joins all of that to a model's summary
"""
