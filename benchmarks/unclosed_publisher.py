"""An instrument's script that never calls `close`, for the soak test.

python unclosed_publisher.py ADDRESS STREAM K FILE [fork]
"""

import multiprocessing
import sys

import numpy as np

from ossmf import Publisher

address, stream, k, file, *fork = sys.argv[1:]
out = Publisher(address, stream, int(k), timeout=300)
print("connected", flush=True)
first, second = np.array_split(np.load(file), 2)
out.send(first)
if fork:
    out.flush()  # This fixes the order, which the checksum covers.
    child = multiprocessing.get_context("fork").Process(target=out.send, args=[second])
    child.start()
    child.join()
    sys.exit(child.exitcode)
out.send(second)
