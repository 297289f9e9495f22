"""What instruments and followers of the feed use."""
