"""The readers of the formats that are not plain tables, and the parts that they share.

Each reader takes a path and `ReadOptions`, and returns a `Source`.
"""
