"""Each file here defines the subcommand of `ossmf` that it is named after.

The services define their own subcommands, each in its command.py: broker/ has `broker` and `backup`, workers/ has
`worker`, monitoring/ has `dashboard`, and simulator/ has `simulate` and `demo`.
"""
