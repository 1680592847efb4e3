"""Wiring: the jobs, their schedule, and playing a file through them."""
