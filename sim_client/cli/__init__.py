"""The `chaindec-sim` command."""
