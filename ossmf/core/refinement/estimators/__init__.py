"""The estimators, each of which places the components under one assumption about the spectra.

    registry.py       lists them all, and chooses among them
    candidate.py      declares what an estimator must do in order to be chosen
    averaging.py      holds the three that average the purest spectra ("purest")
    purest_bands.py   holds the one that uses bands which a substance has to itself ("purest-bands")
    reaction.py       holds the one for spectra along a path ("curve")
    noise_aware.py    holds the two that fit the mixtures and their noise ("noise-aware")
    without_fit.py    holds those that stand for components which no refinement placed ("known" and "none")

To add an estimator, write a subclass of `CandidateEstimator`, and list it in `registry.CANDIDATES`.
"""
