"""What a cell did, from its log or from a silenced link's trace: source → slots → tally."""
