"""This folder has both ends of `ossmf backup`: the broker serves a snapshot, and the command downloads it."""
