"""A simulated sky, and simulated loggers that serve it."""
