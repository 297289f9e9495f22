"""What the broker holds in memory about one run."""
