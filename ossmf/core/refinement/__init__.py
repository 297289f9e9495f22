"""Refinement turns the enclosing simplex, which noise makes too large, into the components.

It takes a uniform sample of the stream, the frame and the enclosing simplex. It gives the components, their
uncertainty, and the label of the estimator that placed them. `online.refinement_job` runs these steps in order:

    observations.py        reduces the sample to a few numbers for each spectrum, and measures the noise
    sample_points.py       sets those around the enclosing simplex, and caches the work that estimators share
    estimators/            holds the estimators, and chooses among them
    uncertainty.py         says how far each component may be off, and why
    instrument_effects.py  measures whether a component merely tells instruments apart

The estimators draw on `geometry/` and `likelihood/`. `estimate.py` declares what an estimator is and gives, and
`refined_components.py` declares the result of the whole refinement.
"""
