"""Which worker holds which run, and what it reads from the log for that run."""
