"""Read damaged copies of every sample file, under limits on memory and time.

Run it as `python read_damaged_copies.py FOLDER SEED COPIES`. It ends with an error at the first copy that gives neither
spectra nor an InputError, and leaves that copy in FOLDER.
"""

import faulthandler
import random
import resource
import sys
from pathlib import Path

import sample_files
from test_reader_contract import check_contract

from ossmf import InputError

MEMORY = 2**30
SECONDS = 60
INSERTED_BYTES = [b"\0" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", b"9" * 12, b"\n", b'"', b",", b"\t", b"1e999", b"-"]


def damaged_copy(intact, rng):
    data = bytearray(intact)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(rng.choice([600, 10**6]), len(data)) or 1)
        match rng.choice(["cut", "flip", "repeat", "drop", "put", "insert"]):
            case "cut":
                del data[at:]
            case "flip" if data:
                data[at] ^= 1 << rng.randrange(8)
            case "repeat":
                data[at:at] = data[at : at + rng.choice([1, 8, 200])] * rng.choice([1, 50])
            case "drop":
                del data[at : at + rng.choice([1, 8, 200])]
            case kind:
                piece = rng.choice(INSERTED_BYTES)
                data[at : at + len(piece) * (kind == "put")] = piece
    return data


def check_read_or_refused(path, *, is_text):
    faulthandler.dump_traceback_later(SECONDS, exit=True)
    try:
        check_contract(path)
    except InputError as error:
        assert path.name in str(error) and "fit in memory" not in str(error)
        # A bug in a reader of text would show here, as an unexpected exception that was reported as damage.
        assert error.__cause__ is None or not is_text


def main(folder, seed, copies):
    writers = {write.__name__: write for write in sample_files.FILE_WRITERS}
    for name, write in sample_files.SINGLE_SPECTRUM_WRITERS.items():
        writers[name] = lambda into, name=name, write=write: write(into / name, sample_files.Y[0])
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + MEMORY, resource.RLIM_INFINITY))
    for name, write in writers.items():
        (folder / name).mkdir(parents=True)
        path = write(folder / name)
        rng = random.Random(f"{seed} {name}")
        intact = path.read_bytes()
        is_text = name.endswith(("text", "xml", "msa", "jcamp", "ripple"))
        print(name, flush=True)
        for _ in range(copies):
            path.unlink()
            path.write_bytes(damaged_copy(intact, rng))
            check_read_or_refused(path, is_text=is_text)


if __name__ == "__main__":
    main(Path(sys.argv[1]), seed=int(sys.argv[2]), copies=int(sys.argv[3]))
