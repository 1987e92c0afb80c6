"""The world around the controller. Internal: use the `chaindec-sim` command."""
