"""The HTML templates, scripts and styles, which the report and the live page share."""
