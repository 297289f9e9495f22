"""Requests that read: the feeds of updates and abundances, logged runs, and the status."""
