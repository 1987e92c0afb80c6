"""The controller proper: plain typed Python on the standard library alone, with no I/O.

Start at link.py. mypyc compiles these files, and that asks three things of them:

- A constant is `Final`.
- What each slot makes is a plain class with an `__init__`. Dataclasses are for state that lasts.
- Whatever a link holds can be made without arguments, or else it could not be pickled.
"""
