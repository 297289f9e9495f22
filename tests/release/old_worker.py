"""Run an earlier release's `ossmf worker` so that it hands its runs over when told to stop, but never exits.

The earlier releases have two rare faults at exit, which must not fail a test. Closing the connection at once can lose
the end of a checkpoint, and the interpreter's shutdown can abort the process while a solve is running.
"""

import threading

from ossmf.cli.main import main
from ossmf.wire.sockets import Connection

Connection.close = lambda *_, **__: threading.Event().wait()
main(prog_name="ossmf")
