"""The checkpoint and the spectra that a run's model receives from the broker, and the trials of suspect spectra."""
