"""One reader for each format that is not a plain table. Each takes a path and `ReadOptions`, and returns a `Source`."""
