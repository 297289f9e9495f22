"""Compiling numerical code with Numba, caching it on disk, and the one kernel that several stages share."""
