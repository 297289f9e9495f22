"""Refinement: from the enclosing simplex to the components.

In: a uniform sample of the stream (`sample`), the frame, and the enclosing simplex.
Out: the components, and the name of the estimator that gave them.

`refiner` keeps the state between jobs, `job` is what goes to the pool, and `candidates` lists the estimators,
scores them and chooses.
"""
