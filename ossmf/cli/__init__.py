"""This folder holds the `ossmf` command. It starts in main.py, and commands/ has a file for each subcommand.

The other files hold what the subcommands share. So that `--help` is quick, a subcommand imports anything slow only
once it runs.
"""
