"""Closed forms under independent Rayleigh fading. Internal: use `chaindec plan`."""
