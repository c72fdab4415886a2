"""OpenDSS circuits: loading them safely, their balanced equivalent, and solving them as the plant."""
