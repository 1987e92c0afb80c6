"""The guard: what the SU costs the PU, and what it may still spend."""
