"""The broker's socket: who may connect, how many may, and which role each message needs."""
