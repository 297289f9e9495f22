"""The model's settings: their declaration, their validation, and the forms in which known spectra may be given."""
