"""Read and write CURVE keys. A client has one key file, and the broker has a folder of the keys that it admits.

FOLDER/broker.key          the broker's own pair
FOLDER/allowed/NAME.json   a client's public key, its roles and its streams
NAME.key                   that client's pair and the broker's public key; it goes to the client's machine
"""

import logging
import os
import re
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import msgspec
import zmq

from ossmf.errors import InputError

log = logging.getLogger(__name__)

VERSION = 1

Role = Literal["publish", "subscribe", "work", "administer"]
_Z85 = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]
_Version = Annotated[int, msgspec.Meta(le=VERSION)]
_File = TypeVar("_File")


class Key(msgspec.Struct, frozen=True):
    """A key file holds its owner's pair of keys, and in `broker` the broker's public key."""

    version: _Version
    public: _Z85
    secret: _Z85
    broker: _Z85

    def __repr__(self) -> str:
        return f"Key(public={self.public!r})"


class Grant(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A grant says what one key may do. A misspelt field is an error, as ignoring `streams` would allow too much."""

    version: _Version
    public: _Z85
    roles: list[Role]
    # None allows every stream. A name that ends in * stands for all the names that begin with the rest of it.
    streams: list[str] | None = None

    def covers(self, stream: str) -> bool:
        if self.streams is None:
            return True
        return any(stream.startswith(name[:-1]) if name.endswith("*") else stream == name for name in self.streams)


def read_key(path: str | os.PathLike[str] | None) -> Key | None:
    """Read the key in `path`, or else in the file that OSSMF_KEY names. Return None if there is neither."""
    if not (name := path or os.environ.get("OSSMF_KEY")):
        return None
    key = read_file(Path(name), Key)
    if os.name == "posix" and Path(name).stat().st_mode & 0o004:
        log.warning("anyone on this machine can read the secret key %s: use chmod 600", name)
    return key


def read_file(path: Path, kind: type[_File]) -> _File:
    """Read a `Key` or a `Grant`, as `kind` says."""
    try:
        with path.open("rb") as file:
            return msgspec.json.decode(file.read(2**20), type=kind)
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a key file that this ossmf reads: {error}") from None


def broker_key(folder: Path) -> Key:
    """Read the broker's own key from its folder of keys."""
    if not (folder / "broker.key").exists():
        raise InputError(f"{folder} holds no broker.key: make one, and a client's, with `ossmf keygen`")
    key = read_key(folder / "broker.key")
    assert key is not None
    return key


def grant_path(folder: Path, name: str) -> Path:
    """Return the file in the broker's folder of keys that admits the key of this name."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
        raise InputError(f"a key's name is 1 to 64 letters, digits, dots, dashes or underscores, not {name!r}")
    return folder / "allowed" / f"{name}.json"


def issue(folder: Path, name: str, roles: list[Role], streams: list[str] | None, path: Path) -> None:
    """Write a new client key to `path` and admit it, making the broker's own key first if need be."""
    grant_file = grant_path(folder, name)
    for new_file in grant_file, path:
        if new_file.exists():
            raise InputError(f"{new_file} exists already: choose another name, or delete it first")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    grant_file.parent.mkdir(exist_ok=True)
    if not (folder / "broker.key").exists():
        public, secret = (part.decode() for part in zmq.curve_keypair())
        _write_new_file(folder / "broker.key", Key(VERSION, public, secret, broker=public), mode=0o600)
    public, secret = (part.decode() for part in zmq.curve_keypair())
    _write_new_file(path, Key(VERSION, public, secret, broker=broker_key(folder).public), mode=0o600)
    _write_new_file(grant_file, Grant(VERSION, public, roles, streams), mode=0o644)


def _write_new_file(path: Path, content: Key | Grant, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(msgspec.json.format(msgspec.json.encode(content)) + b"\n")
