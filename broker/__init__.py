"""The broker accepts and logs spectra, assigns runs to workers, and serves the feeds.

`command.py` starts the loop in `server.py`, which passes messages between the socket and the logic in `state.py`. That
hands each request to the folder for its subject.
"""
