"""Match a file to a built-in or added reader, and read folders and archives of files."""
