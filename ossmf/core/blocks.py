"""The stream is cut into blocks at fixed positions, however a caller slices it."""

# Thirty spectra are enough to be held against each other. Beyond a thousand, a larger block saves no more time.
FIRST_BLOCK, LARGEST_BLOCK = 30, 1024
