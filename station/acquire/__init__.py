"""Scanning loggers, and reducing their scans to minutes."""
