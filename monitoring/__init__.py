"""This folder holds the live page, which `ossmf dashboard` serves, and the files for Prometheus and Grafana.

A request comes in through routes.py. That takes the broker's status from status_poller.py and the runs from
watched_runs.py, and fills in the files of templates/ with them. The figures are those of ossmf.report.
"""
