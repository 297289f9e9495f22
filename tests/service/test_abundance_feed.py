"""A subscriber gets each spectrum's abundances while the run goes on."""

import asyncio
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from processes import ossmf, patiently
from scipy.optimize import nnls
from seeds import seeded_rng
from synthetic_spectra import mixtures, noisy

from ossmf import InputError, OnlineSSMF, Publisher, Subscriber, UnavailableError, rmse
from ossmf.simulator.effects import Effects
from ossmf.simulator.synthetic import SimulatedSample

Y, S, A = mixtures(3000)


def concatenated(blocks, field):
    return np.concatenate([getattr(block, field) for block in blocks])


def wait_until_caught_up(feed, sent):
    return next(update for update in feed if update.n_seen == sent and not update.n_pending)


def test_every_spectrum_comes_once_and_in_order_while_the_run_goes_on(lab, stream):
    with Subscriber(lab.address, stream) as feed, Publisher(lab.address, stream, instrument="probe") as out:
        abundances, blocks = feed.abundances(), []
        for start in range(0, 3000, 500):
            # Abundances do not wait for the model, so until now they may rest on a first guess.
            if start == 2500:
                refined = wait_until_caught_up(feed, start)
            out.send(Y[start : start + 500], coords=np.arange(start, start + 500))
            while sum(map(len, blocks)) < start + 500:
                blocks.append(abundances.get(60))
        final = out.finish()
        assert list(abundances) == []
    assert [block.first for block in blocks] == np.cumsum([0, *map(len, blocks)])[:-1].tolist()
    np.testing.assert_array_equal(concatenated(blocks, "coords").ravel(), np.arange(3000))
    versions = [block.version for block in blocks]
    assert versions == sorted(versions) and versions[0] < versions[-1] < final.version
    assert refined.version <= versions[-1]
    assert set(concatenated(blocks, "instruments")) == {"probe"} and (np.diff(concatenated(blocks, "times")) >= 0).all()
    assert rmse(A[-500:], concatenated(blocks, "values")[-500:]) < 0.02


def test_a_finished_run_is_read_from_any_position_with_each_spectrum_s_status(lab, stream):
    dirty = Y.copy()
    dirty[2001, 30] += 50
    dirty[2002] = np.nan
    with Publisher(lab.address, stream) as out:
        out.send(dirty)
        final = out.finish()
    with Subscriber(lab.address, stream) as feed:
        blocks = list(feed.abundances(start=np.int64(2000)))
        assert list(feed.abundances(start=3000)) == list(feed.abundances(start=10**6)) == []
        with pytest.raises(InputError, match="whole number"):
            feed.abundances(start=-1)
    assert {block.version for block in blocks} == {final.version}
    assert blocks[0].status[:3] == ["ok", "repaired: spike", "rejected: not_finite"]
    values = concatenated(blocks, "values")
    np.testing.assert_allclose(values[3:], final.transform(Y[2003:]), atol=1e-9)
    np.testing.assert_allclose(values[1], final.transform(Y[2001])[0], atol=0.01)
    np.testing.assert_allclose(blocks[0].amounts[0], nnls(final.components.T, Y[2000])[0], atol=1e-8)
    assert blocks[0].residual[0] == pytest.approx(np.sqrt(np.mean((Y[2000] - values[0] @ final.components) ** 2)))
    printed = ossmf("subscribe", stream, "--abundances", "--start", 2002, "--json", "--broker", lab.address).stdout
    first = json.loads(printed.splitlines()[0])
    assert (len(printed.splitlines()), first["position"], first["abundances"]) == (998, 2002, [None] * 3)


def test_without_a_start_it_waits_for_the_next_run(lab, stream):
    for count in 100, 200:
        with Subscriber(lab.address, stream) as feed, Publisher(lab.address, stream) as out:
            abundances = feed.abundances()
            out.send(Y[:count])
            final = out.finish()
            blocks = list(abundances)
        assert ({block.run for block in blocks}, sum(map(len, blocks))) == ({final.run}, count)


def test_both_feeds_can_be_awaited_side_by_side_and_cancelled(lab, stream):
    async def collect(feed):
        return [item async for item in feed]

    async def follow():
        async with Subscriber(lab.address, stream, run=1) as feed:
            abundances = feed.abundances(start=0)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(abundances), 0.1)
            return await asyncio.gather(collect(feed), collect(abundances), asyncio.to_thread(publish))

    def publish():
        with Publisher(lab.address, stream) as out:
            out.send(Y)
            return out.finish()

    updates, blocks, final = asyncio.run(follow())
    assert (updates[-1].version, sum(map(len, blocks))) == (final.version, 3000)


@pytest.mark.slow
def test_it_names_a_missing_worker_and_carries_on_through_restarts(new_lab):
    lab = new_lab()
    worker = lab.start_worker("--pool", "inline")
    with Publisher(lab.address, "s") as out:
        out.send(np.tile(Y, (4, 1)))
        out.finish()
    with Subscriber(lab.address, "s") as feed, patiently(lambda: Subscriber(lab.address, "s", timeout=3)) as impatient:
        abundances = feed.abundances(start=0)
        blocks = [next(abundances)]
        lab.stop_worker(worker)
        with pytest.raises(UnavailableError, match="no worker is connected"):
            patiently(lambda: list(impatient.abundances(start=0)))
        lab.kill_broker()
        lab.start_broker()
        lab.start_worker("--pool", "inline")
        blocks += abundances
    assert len(blocks) > 1 and rmse(np.tile(A, (4, 1)), concatenated(blocks, "values")) < 0.02


@pytest.mark.parametrize(
    ("effects", "settings"),
    [
        ({"fluorescence": 1, "total": 0.3}, {}),
        ({"photons": 5000}, {"counts": True}),
        ({"total": 0.3}, {"normalize": True}),
    ],
)
def test_an_update_transforms_as_the_model_does(lab, stream, effects, settings):
    spectra = SimulatedSample(count=1500, bands=120, snr=35, purity=1, effects=Effects(**effects)).spectra()
    with Publisher(lab.address, stream, **settings) as out:
        out.send(spectra)
        final = out.finish()
    with Subscriber(lab.address, stream) as feed:
        blocks = list(feed.abundances(start=0))
    is_ok, transformed = concatenated(blocks, "status") == "ok", final.transform(spectra)
    np.testing.assert_allclose(transformed[is_ok], concatenated(blocks, "values")[is_ok], atol=1e-8)
    assert is_ok.mean() > 0.95 and rmse(OnlineSSMF(3, **settings).fit(spectra).transform(spectra), transformed) < 0.01
    gapped = spectra[:3].astype(float)
    gapped[1, 40:43], gapped[2, :60] = np.nan, np.nan
    np.testing.assert_allclose(final.transform(gapped), [transformed[0], transformed[1], [np.nan] * 3], atol=0.03)


def test_the_documented_loop_stops_early(lab):
    page = (Path(__file__).parents[2] / "docs/runs.md").read_text("utf-8")
    program = re.search(r"```python\n(import sys.*?)```", page, re.DOTALL)[1]
    printed = subprocess.check_output([sys.executable, "-P", "-c", program, lab.address], text=True)
    count, degrees = re.findall(r"[\d.]+", printed)
    assert 500 <= int(count) < 50_000 and float(degrees) < 1


@pytest.mark.parametrize("seed", range(2))
def test_an_update_with_nothing_pending_knows_of_a_late_substance(lab, stream, seed):
    late, pure, _ = mixtures(300, k=4, seed=seed)
    rng = seeded_rng(seed)
    with Publisher(lab.address, stream) as out, Subscriber(lab.address, stream) as feed:
        out.send(noisy(rng.dirichlet([1, 1, 1], 4000) @ pure[:3], 30, rng))
        assert wait_until_caught_up(feed, 4000).uncertainty.max() < 1
        out.send(late)
        assert "unexplained_residual" in wait_until_caught_up(feed, 4300).flags
        assert out.finish().n_pending == 0
