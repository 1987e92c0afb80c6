"""Every slot and event of a link, on disk: writing, verifying and auditing."""
