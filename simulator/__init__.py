"""This folder holds the simulated instruments of `ossmf simulate`, which can also replay a file, and `ossmf demo`."""
