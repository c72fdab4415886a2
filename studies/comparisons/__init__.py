"""Several controllers on one scenario: running them, and their folder, table and report."""
