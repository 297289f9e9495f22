"""The stateful worker and its solver pool."""
