"""Saved formats and their migrations."""
