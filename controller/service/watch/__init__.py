"""What an operator sees: status, history, metrics and the live page."""
