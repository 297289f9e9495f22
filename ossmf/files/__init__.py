"""Read spectra from files, folders and archives, and write files safely.

`reading` is the entry point. `loading` matches each file to a reader in `formats` or `tables`, which use `inference` to
settle what a file leaves open. `isolation` runs other libraries' readers in a child process, and `watch` follows a
folder that an instrument writes to.
"""
