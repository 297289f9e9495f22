"""Tell when an instrument has finished writing each file in a folder."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from ossmf.files.loading.folders import list_spectra_files
from ossmf.files.loading.registry import companion_files

# A state holds the size and the modification time of a file, and of each file that is read with it.
FileState = tuple[tuple[int, int], ...]


class FinishedFiles:
    """Reports a file once it has not changed for `settle` seconds, and again if it changes after that."""

    def __init__(self, folder: Path, settle: float) -> None:
        self._folder = folder
        self._settle = settle
        # Each unfinished file has its latest state, and the time at which that state was first seen.
        self._unfinished: dict[Path, tuple[FileState, float]] = {}
        self._reported: dict[Path, FileState] = {}
        # These files were still being written at the last poll.
        self.waiting: list[Path] = []

    def poll(self, now: float) -> list[Path]:
        """Return the files that have been finished since the last poll, in natural order."""
        finished = []
        self.waiting = []
        for path in list_spectra_files(self._folder):
            # A header is half of a pair, which is reported under the name of its data file.
            state = None if path.suffix.lower() in (".hdr", ".rpl") else _file_state(path)
            if state is None or state == self._reported.get(path):
                continue
            if path not in self._unfinished or self._unfinished[path][0] != state:
                self._unfinished[path] = state, now
            if now - self._unfinished[path][1] >= self._settle and not _is_open_for_writing(path):
                self._reported[path] = self._unfinished.pop(path)[0]
                finished.append(path)
            else:
                self.waiting.append(path)
        return finished

    def is_unchanged(self, path: Path) -> bool:
        """Return whether the file is still as it was when reported. If not, it will be reported again."""
        return _file_state(path) == self._reported[path]


def _file_state(path: Path) -> FileState | None:
    try:
        statuses = [part.stat() for part in (path, *companion_files(path))]
    except OSError:
        return None
    return tuple((status.st_size, status.st_mtime_ns) for status in statuses)


def _is_open_for_writing(path: Path) -> bool:
    """Return whether the system shows that another program is writing the file.

    Linux refuses a read lease on such a file, and on Windows its writer may bar readers. Elsewhere the result is False,
    and only the settling time protects the file.
    """
    if sys.platform == "win32":
        import ctypes
        from ctypes.wintypes import DWORD, HANDLE

        # Python's own `open` reports a sharing violation as a lack of permission, which no waiting would resolve.
        generic_read = DWORD(0x8000_0000)
        share_all = 7
        open_existing = 3
        sharing_violation = 32
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateFileW.restype = HANDLE
        handle = kernel.CreateFileW(str(path), generic_read, share_all, None, open_existing, 0, None)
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
    """Return whether the device is not a network share, which refuses leases whether or not there is a writer."""
    with suppress(OSError):
        for mount in Path("/proc/self/mountinfo").read_text("utf-8", "replace").splitlines():
            if mount.split()[2] == device:
                return not mount.partition(" - ")[2].startswith(("nfs", "cifs", "smb"))
    return True
