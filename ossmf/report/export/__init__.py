"""This folder writes the results of `ossmf unmix` and `ossmf export`: tables, images, a summary and a report."""
