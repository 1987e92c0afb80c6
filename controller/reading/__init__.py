"""Turns what users send and save into messages and settings."""
