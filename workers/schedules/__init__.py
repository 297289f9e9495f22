"""The steps that a worker takes for one leased run, each with its own schedule."""
