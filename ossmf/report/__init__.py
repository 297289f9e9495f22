"""The figures, shared by the HTML report and the live page."""
