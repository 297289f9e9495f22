"""The subspace is the few principal directions in which the spectra vary by more than noise.

This stage takes each finished block of usable spectra. `incremental_pca` keeps their mean and principal directions, and
in a long stream `deferred_blocks` lets it do so less often. In a `frame`, a spectrum is a point of K numbers.
`component_count` judges K, or chooses it under "auto", and `axis_shift` keeps a shifting axis from adding to it.
"""
