"""Saved models and checkpoints: their formats, and the migrations from older ones.

`archive` is the container, `schema` says what it holds, `migrations` brings older versions up to that, and
`models` turns the model's classes into the schema's records and back.
"""
