"""The controllers that a simulation can run: our learners and their rivals."""
