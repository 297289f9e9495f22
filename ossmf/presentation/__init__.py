"""This folder holds the wording, colours and notebook plots that the library, the commands and the pages share.

It also fills in the docstrings of the public classes. Everything here takes plain values and arrays, so any layer above
the core may use it.
"""
