"""Readers and writers of spectra, results and saved models."""
