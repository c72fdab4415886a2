"""Scenario files: their tables, how they are read and changed, and the feeder that they describe."""
