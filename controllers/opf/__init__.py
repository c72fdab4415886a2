"""Exactness conditions, the cone program and its solvers. Knows nothing of time or sockets."""
