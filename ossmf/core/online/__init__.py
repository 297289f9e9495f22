"""The online model, which takes each spectrum through the stages, hands out jobs, and reports its state."""
