"""Whole jobs: what the commands and the Python functions do, from a fit to a folder of results."""
