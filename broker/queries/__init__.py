"""This folder answers the requests that only read: the two feeds, the logged runs, and the status."""
