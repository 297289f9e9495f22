"""Words, colours and small pictures that the library, the commands and the pages share.

Everything here takes plain values and arrays, so any layer above the core may use it.
"""
