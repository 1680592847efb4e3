"""The software that runs a solar radiation tower."""
