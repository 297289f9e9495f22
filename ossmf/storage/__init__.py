"""The format of saved models and checkpoints.

`container` writes and reads the archive, `schema` says what it holds, and `models` converts between the model's classes
and the schema's records. `results` rebuilds a result from what the broker keeps. Older formats are migrated in
`ossmf.compatibility`.
"""
