"""Our own waveform: its slot, its estimator and its receiver."""
