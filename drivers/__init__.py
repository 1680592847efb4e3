"""The drivers that ship with the station: one folder for each protocol."""
