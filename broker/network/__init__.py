"""This folder has the broker's socket, and decides who may connect, how many may, and what each may send."""
