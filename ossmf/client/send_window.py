"""How much a publisher may have on its way, from the rate at which it is acknowledged.

The window holds what the link carries in a round trip and a little longer. That keeps the link full and its queue
short, so that others get through. A batch is a part of it, so that acknowledgements keep coming on any link.
"""

BATCH_BYTES, LEAST_BATCH_BYTES = 2**20, 2**12
MOST_BYTES, FIRST_BYTES, LEAST_BYTES = 8 * 2**20, 2**16, 2**13
BATCHES = 4  # to a window
QUEUE_SECONDS = 0.4
LONGEST_TRIP_SECONDS = 1.0  # anything beyond is the queue of others


class Window:
    def __init__(self) -> None:
        self.bytes = FIRST_BYTES
        self._trip_seconds = LONGEST_TRIP_SECONDS  # the shortest so far
        self.queue_seconds = 0.0  # by how much recent trips have been longer

    @property
    def batch_bytes(self) -> int:
        return min(max(self.bytes // BATCHES, LEAST_BATCH_BYTES), BATCH_BYTES)

    def measure(self, size: int, *, load: int, seconds: float) -> None:
        """A batch of `size` bytes was acknowledged after `seconds`, in which `load` bytes crossed."""
        self._trip_seconds = min(self._trip_seconds, seconds)
        queued = min(seconds - self._trip_seconds, QUEUE_SECONDS)  # so that one stall is soon forgotten
        self.queue_seconds += (queued - self.queue_seconds) / 4
        aim = self._trip_seconds + QUEUE_SECONDS
        fitting = int(load * aim / max(seconds, 1e-6))
        if seconds > aim:
            self.bytes = max(min(self.bytes, fitting), LEAST_BYTES)
        elif fitting > self.bytes:
            # Step by step, since many a slow link lets a first burst through at full speed.
            self.bytes = min(fitting, self.bytes + 2 * size, MOST_BYTES)
