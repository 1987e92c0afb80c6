"""A packet of the legacy user's."""

from controller.core.maths.units import capacity


class PuPacket:
    def __init__(
        self,
        number: int = 0,
        rate: float = 1.0,
        tries: int = 0,
        is_last_try: bool = False,
        information: float = 0.0,
    ) -> None:
        self.number = number  # counts the PU's packets, from 0
        self.rate = rate  # in bit/s/Hz
        self.tries = tries  # including the one on air
        self.is_last_try = is_last_try
        self.information = information  # that its receiver has gathered, in bit/s/Hz

    def __repr__(self) -> str:
        return f"PuPacket(number={self.number}, rate={self.rate}, tries={self.tries})"

    def gather(self, sinr: float, combines: bool) -> bool:
        """Take a try at this SINR, and say whether an ideal decoder now has the packet."""
        earlier = self.information if combines else 0.0
        self.information = earlier + capacity(sinr)
        return self.information > self.rate
