"""Decide how many bytes may be in flight, from the rate at which they are acknowledged.

The window holds what the link carries in a round trip and a little longer. That keeps the link full and its queue
short, so that other traffic gets through. A batch is a fraction of the window, so that acknowledgements keep coming on
any link.
"""

MIN_BATCH_BYTES, MAX_BATCH_BYTES = 2**12, 2**20
MIN_WINDOW_BYTES, MAX_WINDOW_BYTES = 2**13, 8 * 2**20
INITIAL_WINDOW_BYTES = 2**16
BATCHES_PER_WINDOW = 4
TARGET_QUEUE_SECONDS = 0.4
# Whatever a round trip takes beyond this is put down to the queues of other traffic.
MAX_ROUND_TRIP_SECONDS = 1.0


class SendWindow:
    """The window of a publisher's or a worker's connection.

    Attributes
    ----------
    bytes
        This many bytes may be in flight.
    queue_seconds
        Recent round trips have been longer than the shortest one by this much.
    """

    def __init__(self) -> None:
        self.bytes = INITIAL_WINDOW_BYTES
        self._shortest_round_trip = MAX_ROUND_TRIP_SECONDS
        self.queue_seconds = 0.0

    @property
    def batch_bytes(self) -> int:
        return min(max(self.bytes // BATCHES_PER_WINDOW, MIN_BATCH_BYTES), MAX_BATCH_BYTES)

    def measure(self, size: int, *, bytes_in_flight: int, seconds: float) -> None:
        """Adapt to a batch of `size` bytes that was acknowledged after `seconds`, while `bytes_in_flight` crossed."""
        self._shortest_round_trip = min(self._shortest_round_trip, seconds)
        # The delay is capped, so that a single stall is soon forgotten.
        queue_delay = min(seconds - self._shortest_round_trip, TARGET_QUEUE_SECONDS)
        self.queue_seconds += (queue_delay - self.queue_seconds) / 4
        target_seconds = self._shortest_round_trip + TARGET_QUEUE_SECONDS
        target_bytes = int(bytes_in_flight * target_seconds / max(seconds, 1e-6))
        if seconds > target_seconds:
            self.bytes = max(min(self.bytes, target_bytes), MIN_WINDOW_BYTES)
        elif target_bytes > self.bytes:
            # The window grows step by step, since many a slow link lets a first burst through at full speed.
            self.bytes = min(target_bytes, self.bytes + 2 * size, MAX_WINDOW_BYTES)
