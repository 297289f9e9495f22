"""Requests that add to the log: opening a run, appending a batch, and beginning a redo."""
