"""Synthetic instruments, replay of files, and the demo."""
