"""Speed and memory, always as ratios within one run. Linux only: it pins processes to cores."""
