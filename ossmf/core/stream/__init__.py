"""The bookkeeping of the stream: its blocks, a uniform sample of it, what is forgotten, and when jobs fall due."""
