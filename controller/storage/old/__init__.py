"""Reads what earlier releases stored: formats 1 to 3."""
