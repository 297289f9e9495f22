"""What leaves the log, and how its space on disk is shared out."""
