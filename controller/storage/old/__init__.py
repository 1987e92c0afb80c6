"""Turns what earlier releases stored into the trees of format 5."""
