"""The default learner, and its parts."""
