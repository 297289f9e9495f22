"""This folder gathers what a report or the live page shows about a run, in bounded memory."""
