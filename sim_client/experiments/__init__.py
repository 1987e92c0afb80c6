"""Batches of simulations, spread over all cores."""
