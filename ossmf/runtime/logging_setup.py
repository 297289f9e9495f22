"""How the commands log: a line for people, or a JSON object for machines."""

import json
import logging
import os
from datetime import UTC, datetime

JSON_LOGS = "OSSMF_JSON_LOGS"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {"level": record.levelname.lower(), "logger": record.name, "pid": record.process}
        return json.dumps({"time": when, **fields, "message": super().format(record)})


def log_as_text() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")


def log_as_json() -> None:
    os.environ[JSON_LOGS] = "1"  # for any services that this process starts
    for handler in logging.root.handlers:
        handler.setFormatter(_JsonFormatter())


def as_log_line(text: str) -> str:
    """`text` itself, or as a JSON object if that is how this process logs."""
    if not any(isinstance(handler.formatter, _JsonFormatter) for handler in logging.root.handlers):
        return text
    return _JsonFormatter().format(logging.LogRecord("ossmf", logging.INFO, "", 0, text, None, None))
