"""Runs put to work: one run with its controller, comparisons and sweeps."""
