"""The `chaindec` command, and the options that it shares with `chaindec-sim`."""

from controller.cli.app import main

__all__ = ["main"]
