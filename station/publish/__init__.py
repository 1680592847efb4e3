"""Sending records to InfluxDB."""
