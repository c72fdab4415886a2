"""The physical feeder through time: what devices do with their commands, and what is measured."""
