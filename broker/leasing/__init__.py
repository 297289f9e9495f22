"""This folder decides which worker holds which run, and gives that worker the run's checkpoint and spectra."""
