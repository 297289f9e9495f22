"""This folder has everything in the broker that serves logs of format 1.

Format 1 keeps spectra and checkpoints as rows of SQLite, where format 2 keeps them in files.

    upgrade.py      adds the tables of format 2, which takes no time and next to no space
    old_tables.py   reads the old rows where they are, and deletes them
    migration.py    moves the old spectra into segments, a step at a time

Old checkpoints stay until newer ones replace them. The old tables are dropped once they hold nothing.
"""
