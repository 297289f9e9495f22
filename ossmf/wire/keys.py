"""CURVE keys: a client's key file, and the broker's folder of those that it admits.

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
    version: _Version
    public: _Z85
    secret: _Z85
    broker: _Z85  # its public key

    def __repr__(self) -> str:
        return f"Key(public={self.public!r})"


class Grant(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What one key may do. A misspelt field is an error, since ignoring `streams` would widen it."""

    version: _Version
    public: _Z85
    roles: list[Role]
    streams: list[str] | None = None  # None for all. A name that ends in * stands for all that begin so

    def covers(self, stream: str) -> bool:
        if self.streams is None:
            return True
        return any(stream.startswith(name[:-1]) if name.endswith("*") else stream == name for name in self.streams)


def read_key(given: str | os.PathLike[str] | None) -> Key | None:
    """`given`, else the file that OSSMF_KEY names, else None."""
    if not (name := given or os.environ.get("OSSMF_KEY")):
        return None
    key = read_file(Path(name), Key)
    if os.name == "posix" and Path(name).stat().st_mode & 0o004:
        log.warning("anyone on this machine can read the secret key %s: use chmod 600", name)
    return key


def read_file(path: Path, kind: type[_File]) -> _File:
    try:
        with path.open("rb") as file:
            return msgspec.json.decode(file.read(2**20), type=kind)
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a key file that this ossmf reads: {error}") from None


def broker_key(folder: Path) -> Key:
    if not (folder / "broker.key").exists():
        raise InputError(f"{folder} holds no broker.key: make one, and a client's, with `ossmf keygen`")
    key = read_key(folder / "broker.key")
    assert key is not None
    return key


def grant_path(folder: Path, name: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
        raise InputError(f"a key's name is 1 to 64 letters, digits, dots, dashes or underscores, not {name!r}")
    return folder / "allowed" / f"{name}.json"


def issue(folder: Path, name: str, roles: list[Role], streams: list[str] | None, path: Path) -> None:
    """Write a new client key to `path` and admit it, making the broker's own key first if need be."""
    listed = grant_path(folder, name)
    for taken in listed, path:
        if taken.exists():
            raise InputError(f"{taken} exists already: choose another name, or delete it first")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    listed.parent.mkdir(exist_ok=True)
    if not (folder / "broker.key").exists():
        public, secret = (part.decode() for part in zmq.curve_keypair())
        _write(folder / "broker.key", Key(VERSION, public, secret, public), 0o600)
    public, secret = (part.decode() for part in zmq.curve_keypair())
    _write(path, Key(VERSION, public, secret, broker_key(folder).public), 0o600)
    _write(listed, Grant(VERSION, public, roles, streams), 0o644)


def _write(path: Path, content: Key | Grant, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(msgspec.json.format(msgspec.json.encode(content)) + b"\n")
