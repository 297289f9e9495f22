"""Match a file to the reader of its format, and read folders and archives of files."""
