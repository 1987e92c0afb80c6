"""Reads SNR logs as radios, spreadsheets and consoles really save them."""
