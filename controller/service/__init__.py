"""The link registry and its store, with HTTP, the socket and metrics as thin adapters."""
