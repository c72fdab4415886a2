"""Feeders, devices and power flow. Knows nothing of time or sockets."""
