"""What a report or the live page shows about a run, gathered in bounded memory."""
