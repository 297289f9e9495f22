"""The log holds everything that the broker must still know after a restart. It is the whole data folder.

    log.sqlite3     runs, results, and the index of the segments
    spectra/        each run's batches, in append-only segment files
    checkpoints/    the saved models of open runs, one in each file
    reserve         space that is released in order to finish or delete a run on a full disk

- A commit syncs the segments, and then SQLite if anything there has changed. So the index never names what is not on
  disk. It may lag behind a segment, whose further records are found again at the next start.
- A file is removed only after the commit that forgets it, and never by the broker's own thread.
- Any other work is cut into steps of a few megabytes, which `Housekeeping` takes between rounds.

The class `Log`, in log.py, joins the other files' parts. What serves logs of format 1 stands in format_1/.
"""

from .log import WRITE_ERRORS, Log

__all__ = ["WRITE_ERRORS", "Log"]
