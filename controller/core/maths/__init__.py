"""Small arithmetic that every part needs."""
