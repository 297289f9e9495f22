"""This folder has what the broker holds in memory about one run, and the clock that dates it."""
