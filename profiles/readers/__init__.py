"""Readers of users' weather, load, price and EV files."""
