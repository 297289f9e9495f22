"""The errors that ossmf raises on purpose. Each message names the cause."""


class OssmfError(Exception):
    """Every error that ossmf raises on purpose derives from this one."""


class InputError(OssmfError, ValueError):
    """Spectra, settings, a file or an address cannot be used."""


class NotReadyError(OssmfError, ValueError, AttributeError):
    """The model has no components yet. The two built-in bases are scikit-learn's convention."""


class RefusedError(OssmfError, ValueError):
    """The broker has refused a request. `code` is the protocol's error code."""

    def __init__(self, message: str, code: str = "refused") -> None:
        super().__init__(message)
        self.code = code


class UnavailableError(OssmfError, ConnectionError):
    """The broker, a worker, a port or a folder is not available."""


class BufferFullError(UnavailableError):
    """A publisher that was told not to wait has no room for more spectra."""
