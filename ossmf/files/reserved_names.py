"""Recognize the file names that Windows reserves for devices, in every folder and with any extension."""

import re

_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³])(\.|\Z)", re.IGNORECASE)


def is_device(name: str) -> bool:
    return bool(_DEVICE.match(name))
