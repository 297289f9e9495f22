"""The `ossmf` command. Its modules import anything slow only once a command runs."""
