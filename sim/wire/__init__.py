"""The messages, the Controller interface and both ends of the ZeroMQ link."""
