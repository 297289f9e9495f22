"""The messages with which `ossmf backup` copies the log of a running broker."""

from ossmf.core.arrays import Array
from ossmf.core.summary import Count

from .base import Message, Ordinal, Text


class Backup(Message):
    """A client sends this to have the log held as it is now, for the backup of this name.

    The broker answers with `Listing`.
    """

    name: Text


class Listing(Message):
    """The broker answers `Backup` with this, which gives each file's path in the data folder and its size."""

    files: list[tuple[str, Count]]


class Copy(Message):
    """A client sends this to ask for a chunk of a file. The broker answers with `Copied`.

    `file` is an index into the listing, and the files are read in order. The index after the last ends the backup.
    """

    name: Text
    file: Count
    offset: Count
    most_bytes: Ordinal = 2**20


class Copied(Message):
    """The broker answers `Copy` with this, which holds the bytes."""

    data: Array
