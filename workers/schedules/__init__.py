"""The five schedules of a leased run. Each keeps the state and the timers of one step, and says when it is due."""
