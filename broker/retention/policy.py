"""The retention policy holds the limits that an operator sets on the log."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class RetentionPolicy:
    """The policy limits the size and the age of what the log holds."""

    # The unprocessed spectra of one run may take this much.
    backlog_bytes: float = 256 * 2**20
    # The whole data folder may take this much.
    log_bytes: float = math.inf
    # Spectra that no unfinished run needs expire at this age.
    age_seconds: float = math.inf
