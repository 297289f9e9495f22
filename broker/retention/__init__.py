"""This folder decides what leaves the log, and how the log's space on disk is shared out."""
