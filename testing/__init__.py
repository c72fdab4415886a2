"""A pytest fixture and assertions for testing a controller in the loop."""
