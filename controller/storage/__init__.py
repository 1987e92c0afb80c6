"""The links on disk: a log of checked records, and a mapped file of what is newer."""
