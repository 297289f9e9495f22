"""The protocol between the broker and its clients and workers. docs/protocol.md is its specification.

This folder holds the messages and the records inside them, their encoding and limits, and the addresses, keys and
sockets with which a connection is made.
"""
