"""This folder prepares the numbers and the plan from which the browser draws each figure."""
