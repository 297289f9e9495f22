"""A site that ran the release of dialect 1, with keys, and has just moved its broker and worker to this one."""

import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from environments import succeed
from old_checkpoints import worker_that_leaves_checkpoints
from processes import Lab, ossmf, until
from scans import AXIS, COORDS, COUNT, scan


@dataclass
class Kind:
    settings: dict
    spectra: dict


KINDS = {
    "adaptive": Kind({"n_components": 3}, {"faults": True}),
    "paper": Kind({"n_components": 3, "method": "paper"}, {}),
    "normalize": Kind({"n_components": 3, "normalize": True}, {"brightness": True, "faults": True}),
    "auto": Kind({"n_components": "auto"}, {"k": 4}),
}
KEYS = {
    "instrument": ["--role=publish", "--role=subscribe"],
    "worker": ["--role=work"],
    "admin": ["--role=administer"],
    "narrow": ["--role=subscribe", "--stream=done-*"],
}
CHECKPOINTED, LOGGED = 1250, 1500  # These count each open run's spectra.
# Each kind has a stream for each of these: a finished run, and open ones for a new and an old client to join.
DONE, FOR_NEW, FOR_OLD = "done-{}", "for-new-{}", "for-old-{}"
# A run checkpointed before its first block was full, and two that no old worker saw, one of them told to finish.
EARLY, UNSEEN, FINISHING = "early", "unseen", "finishing"
EARLY_COUNT = 20
BEGUN_BY_NEW = "begun-by-new"  # A new client began this run on the old broker.
WATCHES = "watch-for-new", "watch-for-old"
FILE_COUNT = 600  # Each watched file has this many spectra.


class Site:
    def __init__(self, stack, folder, old_python):
        self.folder, self._old_python = folder, old_python
        self._env = os.environ | {"XDG_CONFIG_HOME": str(folder / "config")}
        self.keys = {name: folder / f"{name}.key" for name in KEYS}
        for name, options in KEYS.items():
            self.old("keygen", name, *options)
        self.spectra, self.truth = {}, {}
        for name, kind in KINDS.items():
            self.spectra[name], self.truth[name] = scan(**kind.spectra)
            np.savez(self.file(name), Y=self.spectra[name], axis=AXIS, coords=COORDS)
        keyed = "--keys", folder / "ossmf-keys"
        self.lab = Lab(stack, folder / "data", *keyed, key=self.keys["admin"], python=old_python)
        self._env |= {"OSSMF_BROKER": self.lab.address, "OSSMF_KEY": str(self.keys["instrument"])}
        self._use_the_old_release()
        self._upgrade()

    def file(self, kind):
        return self.folder / f"{kind}.npz"

    def old(self, *arguments, **keywords):
        return ossmf(*arguments, python=self._old_python, env=self._env, cwd=self.folder, **keywords)

    def new(self, *arguments, **keywords):
        return ossmf(*arguments, env=self._env, cwd=self.folder, **keywords)

    def old_instrument(self, streams, start=0, stop=COUNT, finish=False):
        """The old Publisher sends to each stream the spectra of its kind. Returns what it heard of finished runs."""
        common = {"start": start, "stop": stop, "finish": finish}
        runs = [
            common | {"stream": stream, "file": str(self.file(kind)), "settings": KINDS[kind].settings}
            for stream, kind in streams.items()
        ]
        order = {"address": self.lab.address, "key": str(self.keys["instrument"]), "runs": runs}
        program = Path(__file__).with_name("old_instrument.py")
        return json.loads(succeed(self._old_python, "-P", program, json.dumps(order)))

    def watch(self, release, stream, files, *options):
        """Add the files of these numbers to the stream's folder, and watch it until they are sent."""
        folder = self.folder / stream
        folder.mkdir(exist_ok=True)
        for number in files:
            np.save(folder / f"scan{number}.npy", self.spectra["paper"][FILE_COUNT * number :][:FILE_COUNT])
        return release("publish", "--watch", folder, "-k", 3, "--settle", 0.1, "--idle", 0.3, *options)

    def start_worker(self):
        worker = self.lab.start_worker("--key", self.keys["worker"], "--pool", "inline")
        until(lambda: all(run.lag == 0 and run.state != "finishing" for run in self.lab.status().streams), 120)
        return worker

    def _use_the_old_release(self):
        still_open = {name.format(kind): kind for name in (FOR_NEW, FOR_OLD) for kind in KINDS}
        with worker_that_leaves_checkpoints(self.lab, "--key", self.keys["worker"]):
            heard = self.old_instrument({DONE.format(kind): kind for kind in KINDS}, finish=True)
            self.finals = {kind: heard[DONE.format(kind)]["final"] for kind in KINDS}
            for kind in KINDS:
                self.old("export", DONE.format(kind), "--out", f"old-export-{kind}")
            self.old_instrument(still_open, stop=CHECKPOINTED)
            self.old_instrument({EARLY: "adaptive"}, stop=EARLY_COUNT)
            for stream in WATCHES:
                self.watch(self.old, stream, [0, 1], "--keep-open")
            until(lambda: not any(run.lag for run in self.lab.status().streams), 120)

        self.old_instrument(still_open, start=CHECKPOINTED, stop=LOGGED)
        self.old_instrument({UNSEEN: "adaptive", FINISHING: "adaptive"}, stop=LOGGED)
        until(self._ask_to_finish_without_a_worker)
        self.new_on_old_broker = self.new(
            "publish", self.file("paper"), "--stream", BEGUN_BY_NEW, "-k", 3, "--keep-open"
        )
        self.forced_on_old_broker = self.new("publish", self.file("paper"), "-k", 3, "--baseline", ok=False)
        self.new_status_before = json.loads(self.new("status", "--json").stdout)
        self.status_before = json.loads(self.old("status", "--json").stdout)

    def _ask_to_finish_without_a_worker(self):
        """Return whether the broker has heard. On a busy machine, the short timeout can pass before it does."""
        self.old("finish", FINISHING, "--timeout", 2, ok=False)
        return self.lab.run(FINISHING).state == "finishing"

    def _upgrade(self):
        self.lab.kill_broker()  # The new broker then also has the write-ahead log to recover.
        self.lab.python = sys.executable
        self.lab.start_broker()
        self.status_after = json.loads(self.old("status", "--json").stdout)
        # One worker turns the old checkpoints into new ones, and the tests get the next.
        first = self.start_worker()
        self.checked_by_first = self.lab.metric("ossmf_checked_spectra_total")
        self.lab.stop_worker(first)
        self.workers = [first, self.start_worker()]
