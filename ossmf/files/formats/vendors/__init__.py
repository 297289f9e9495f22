"""Readers of the formats of instrument makers."""
