"""Packets as QAM symbols, whatever the waveform: CRC, LDPC code and constellations."""
