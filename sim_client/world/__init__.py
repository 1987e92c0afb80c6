"""The simulated world and its slot loop. Like the core, most of it is compiled by mypyc."""

import controller  # noqa: F401  (it finds the compiled modules, so it must come first)
