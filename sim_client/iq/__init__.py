"""The world as complex samples: the channel, a PU with a real decoder, and files on air."""
