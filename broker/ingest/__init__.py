"""This folder handles the requests that add to the log: opening a run, appending a batch, and beginning a redo."""
