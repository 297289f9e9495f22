"""What a watched folder needs: which files are finished, and which have been sent."""
