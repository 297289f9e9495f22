"""A log driven directly, as the broker drives it."""

import numpy as np
from world import Chores

from ossmf.broker.log import Log
from ossmf.broker.runs.run import Details
from ossmf.core.settings.validation import Settings
from ossmf.wire import messages as m


def open_log(folder, **options):
    return Log(folder, synced=False, chores=Chores(), **options)


def kill(log):
    """As by kill -9: SQLite forgets what was not committed, and the segments stay as they are."""
    log._resources.close()


def new_run(log, bands, stream="s"):
    run = log.runs.add(stream, settings=Settings(n_components=2), bands=bands, axis=None, time=0.0, details=Details())
    log.commit()
    return run


def append(log, run, spectra, coords=None, publisher="p", time=1.0):
    seq = log.last_seq(run, publisher) + 1
    batch = m.Batch(stream=run.stream, run=run.number, publisher=publisher, seq=seq, spectra=spectra, coords=coords)
    log.append(run, batch, time)
    run.n_logged += len(spectra)


def logged(log, stream="s", position=None):
    """The spectra of the stream's first run."""
    run = log.runs.find(stream, 1)
    blocks = log.read(run, run.first if position is None else position, 2**40)
    return np.vstack([np.zeros((0, run.bands)), *(block.spectra for block in blocks)])
