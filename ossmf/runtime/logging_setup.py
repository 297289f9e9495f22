"""Set up the commands' logging, as lines of text for people or as JSON objects for machines."""

import json
import logging
import os
from datetime import UTC, datetime

# This environment variable turns on JSON logs.
JSON_LOGS = "OSSMF_JSON_LOGS"


class _JsonFormatter(logging.Formatter):
    """The formatter writes each record as one JSON object on one line."""

    def format(self, record: logging.LogRecord) -> str:
        timestamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {"level": record.levelname.lower(), "logger": record.name, "pid": record.process}
        return json.dumps({"time": timestamp, **fields, "message": super().format(record)})


def log_as_text() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")


def log_as_json() -> None:
    os.environ[JSON_LOGS] = "1"  # Any services that this process starts inherit it.
    for handler in logging.root.handlers:
        handler.setFormatter(_JsonFormatter())


def as_log_line(text: str) -> str:
    """Return `text` as a JSON object if that is how this process logs, and otherwise unchanged."""
    if not any(isinstance(handler.formatter, _JsonFormatter) for handler in logging.root.handlers):
        return text
    return _JsonFormatter().format(logging.LogRecord("ossmf", logging.INFO, "", 0, text, None, None))
