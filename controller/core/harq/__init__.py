"""Whose slot it is, and how each of the PU's tries ended: by turns, or by grants."""
