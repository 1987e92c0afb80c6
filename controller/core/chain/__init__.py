"""Chain decoding: what one slot can yield, and what the stored signals add to it."""
