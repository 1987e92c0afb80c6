"""The radio programs without radios: a virtual air, and all of it run as processes."""
