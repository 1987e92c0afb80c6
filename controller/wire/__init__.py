"""The edge: what users send and save is checked here, and bad input goes no further."""
