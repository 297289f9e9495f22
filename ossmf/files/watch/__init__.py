"""Track which files of a watched folder are finished, and which have been sent."""
