"""The broker: accepts and logs spectra, assigns runs to workers, and serves the feed."""
