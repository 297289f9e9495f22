"""Tell when the files that an instrument writes to a folder are complete."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from ossmf.files.loading.folders import listing
from ossmf.files.loading.registry import companions

Stamp = tuple[tuple[int, int], ...]


class Arrivals:
    """Offers a file once it has been left alone for `settle` seconds, and again if it changes after that."""

    def __init__(self, folder: Path, settle: float) -> None:
        self._folder, self._settle = folder, settle
        self._seen: dict[Path, tuple[Stamp, float]] = {}
        self._offered: dict[Path, Stamp] = {}
        self.waiting: list[Path] = []  # files that are still being written

    def poll(self, now: float) -> list[Path]:
        """The files that have become complete, in natural order."""
        ready, self.waiting = [], []
        for path in listing(self._folder):
            # A header alone is half of a pair, which is offered as its data file.
            stamp = None if path.suffix.lower() in (".hdr", ".rpl") else _stamp(path)
            if stamp is None or stamp == self._offered.get(path):
                continue
            if path not in self._seen or self._seen[path][0] != stamp:
                self._seen[path] = stamp, now
            if now - self._seen[path][1] >= self._settle and not _is_open_for_writing(path):
                self._offered[path] = self._seen.pop(path)[0]
                ready.append(path)
            else:
                self.waiting.append(path)
        return ready

    def unchanged(self, path: Path) -> bool:
        """Whether the file is still as it was when offered; if not, it will be offered again."""
        return _stamp(path) == self._offered[path]


def _stamp(path: Path) -> Stamp | None:
    try:
        found = [part.stat() for part in (path, *companions(path))]
    except OSError:
        return None
    return tuple((status.st_size, status.st_mtime_ns) for status in found)


def _is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file, and on Windows its writer may bar readers. Else only time tells."""
    if sys.platform == "win32":
        import ctypes
        from ctypes.wintypes import DWORD, HANDLE

        # Python's own open reports this as it does a lack of rights, which waiting would never mend.
        read, share_all, existing, sharing_violation = DWORD(0x8000_0000), 7, 3, 32
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateFileW.restype = HANDLE
        handle = kernel.CreateFileW(str(path), read, share_all, None, existing, 0, None)
        if handle == HANDLE(-1).value:
            return ctypes.get_last_error() == sharing_violation
        kernel.CloseHandle(HANDLE(handle))
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError), open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            # A writer that came during the lease would otherwise end this process with SIGIO.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            try:
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                device = os.fstat(file.fileno()).st_dev
                return _is_local(f"{os.major(device)}:{os.minor(device)}")
    return False


def _is_local(device: str) -> bool:
    """Network shares refuse leases whether or not there is a writer."""
    with suppress(OSError):
        for mount in Path("/proc/self/mountinfo").read_text("utf-8", "replace").splitlines():
            if mount.split()[2] == device:
                return not mount.partition(" - ")[2].startswith(("nfs", "cifs", "smb"))
    return True
