"""The links on disk: a SQLite file of record, and a mapped file of what is newer."""
