"""How requests get in: HTTP and the Unix socket, with their parsers and limits."""
