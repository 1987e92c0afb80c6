"""What the SU costs the PU."""
