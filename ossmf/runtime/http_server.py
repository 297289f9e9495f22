"""The small, read-only HTTP server behind the metrics endpoints and the live page."""

import ipaddress
import logging
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from ossmf.errors import UnavailableError

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64


class Response(NamedTuple):
    """A route returns this as its answer to a request."""

    body: bytes | str
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: Mapping[str, str] = {}


# A route takes the parameters of the query by name.
Route = Callable[[dict[str, str]], Response]


class HttpServer(ThreadingHTTPServer):
    """The server answers GET requests in background threads until the process ends.

    It calls `on_stray` for a connection that sends anything else. If the port cannot be used, the error names `option`
    as the command-line option that changes it.
    """

    request_queue_size = MAX_CONNECTIONS
    # On Windows this would take a port that is in use, with no error.
    allow_reuse_address = sys.platform != "win32"

    def __init__(
        self, host: str, port: int, routes: dict[str, Route], option: str, on_stray: Callable[[], None]
    ) -> None:
        self.routes = routes
        self.on_stray = on_stray
        self.is_loopback_only = ipaddress.ip_address(host).is_loopback
        self._free_connections = threading.BoundedSemaphore(MAX_CONNECTIONS)
        try:
            super().__init__((host, port), _RequestHandler)
        except OSError as error:
            raise UnavailableError(f"cannot listen on port {port}: {error.strerror}. Move it with {option}") from None
        self.port = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=[3600], daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own method would wait for a reverse DNS look-up.

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._free_connections.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._free_connections.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        self.on_stray()


class _RequestHandler(BaseHTTPRequestHandler):
    """A handler answers one request from the server's routes, and logs no access."""

    server: HttpServer
    timeout = 10

    def do_GET(self) -> None:
        parts = urlsplit(self.path)
        if self.server.is_loopback_only and not _is_local(self.headers.get("Host", "localhost")):
            # A web site can point its own name at 127.0.0.1, and so read this through a visitor's browser.
            response = Response("this server answers only to localhost\n", status=403)
        elif route := self.server.routes.get(parts.path):
            try:
                response = route(dict(parse_qsl(parts.query)))
            except Exception as error:
                log.error("could not answer %s: %r", parts.path, error)
                response = Response("internal error\n", status=500)
        else:
            response = Response(f"try {', '.join(self.server.routes)}\n", status=404)
        body = response.body.encode(errors="replace") if isinstance(response.body, str) else response.body
        self.send_response(response.status)
        default_headers = {
            "Content-Type": response.content_type,
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
        }
        for name, value in {**default_headers, "Content-Length": str(len(body)), **response.headers}.items():
            self.send_header(name, value)
        with suppress(ConnectionError):
            self.end_headers()
            self.wfile.write(body)

    def log_error(self, *_: Any) -> None:
        self.server.on_stray()

    def log_message(self, *_: Any) -> None:
        pass


def _is_local(header: str) -> bool:
    """Return whether a Host header names this machine's loopback interface."""
    with suppress(ValueError):
        host = urlsplit(f"//{header}").hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    return False
