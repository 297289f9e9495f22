"""Conditioning: what is not composition, which is a background, the brightness and the noise's scale.

In: screened spectra, the subspace that they lie in, and the sample.
Out: a `Preprocessing`, which says what is taken out, and a `View` of the subspace under it.

Each treatment is linear in the spectra, up to a division by their size. The sample, the relevant set and the
subspace therefore stay as they were measured, and the treatment can change without losing any of them. `choice`
scores the treatments, `conditioner` holds the one in use, and `background` tells a component's own smooth part from
the background's. Only `normalize=True` changes the spectra themselves, in `brightness`.
"""
