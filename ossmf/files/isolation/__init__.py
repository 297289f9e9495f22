"""Run the readers of other libraries in a child process, so that a damaged file costs only that process."""
