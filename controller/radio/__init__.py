"""The four programs that put the controller and the modem between two pairs of radios."""
