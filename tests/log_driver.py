"""These functions drive a log directly, as the broker drives it."""

import numpy as np
from in_process_service import PausableExecutor

from ossmf.broker.log import Log
from ossmf.broker.runs.run import RunDetails
from ossmf.core.settings.validation import Settings
from ossmf.wire import messages as m


def open_log(folder, **options):
    return Log(folder, synced=False, executor=PausableExecutor(), **options)


def kill(log):
    """Act as kill -9 does: SQLite forgets what was not committed, and the segments stay as they are."""
    log._resources.close()


def new_run(log, bands, stream="s"):
    run = log.runs.add(
        stream, settings=Settings(n_components=2), bands=bands, axis=None, time=0.0, details=RunDetails()
    )
    log.commit()
    return run


def append(log, run, spectra, coords=None, publisher="p", time=1.0):
    seq = log.last_seq(run, publisher) + 1
    batch = m.Batch(stream=run.stream, run=run.number, publisher=publisher, seq=seq, spectra=spectra, coords=coords)
    log.append(run, batch, time)
    run.n_logged += len(spectra)


def logged_spectra(log, stream="s", position=None):
    """Return the spectra of the stream's first run."""
    run = log.runs.find(stream, 1)
    blocks = log.read(run, run.n_expired if position is None else position, 2**40)
    return np.vstack([np.zeros((0, run.bands)), *(block.spectra for block in blocks)])
