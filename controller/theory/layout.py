"""Where the two pairs stand, as a user gives it: by their distance, or by four mean SNRs."""

from dataclasses import dataclass, replace
from typing import Any

from controller.core.errors import MalformedError
from controller.core.maths.units import from_db
from controller.core.rules import declare
from controller.core.settings import MAX_RATE
from controller.theory.scenario import PAPER_SNR, Scenario, probabilities, rayleigh_rate

DEFAULT_DISTANCE = 2.0
_MIN_ACK_RATE = 1e-9


def _snr(of_what: str) -> Any:
    return declare(float, None, f"Mean SNR of {of_what}, in dB.", low=-50, high=100, example="13")


def _rate(whose: str) -> Any:
    text = f"{whose} rate in bit/s/Hz [default: best alone]."
    return declare(float, None, text, low=1e-6, high=MAX_RATE, example="3")


@dataclass(frozen=True, kw_only=True)
class Layout:
    distance: float | None = declare(
        float,
        None,
        "Between the two pairs, in link lengths [default: 2].",
        low=0,
        high=1e4,
        example="2",
    )
    su_snr_db: float | None = _snr("the SU's link [default: 13.01]")
    pu_snr_db: float | None = _snr("the PU's link [default: 13.01]")
    pu_to_su_snr_db: float | None = _snr("the PU at the SU's receiver")
    su_to_pu_snr_db: float | None = _snr("the SU at the PU's receiver")
    rate: float | None = _rate("The SU's")
    pu_rate: float | None = _rate("The PU's")

    def scenario(self) -> Scenario:
        """The cross links come from the distance, or from their own two SNRs."""
        scenario = Scenario.at_distance(
            DEFAULT_DISTANCE if self.distance is None else self.distance,
            su_snr=PAPER_SNR if self.su_snr_db is None else from_db(self.su_snr_db),
            pu_snr=PAPER_SNR if self.pu_snr_db is None else from_db(self.pu_snr_db),
        )
        pu_to_su = self.pu_to_su_snr_db
        su_to_pu = self.su_to_pu_snr_db
        if pu_to_su is not None and su_to_pu is not None and self.distance is None:
            scenario = replace(
                scenario, pu_to_su_snr=from_db(pu_to_su), su_to_pu_snr=from_db(su_to_pu)
            )
        elif pu_to_su is not None or su_to_pu is not None:
            raise MalformedError(
                "give either --distance, or both --pu-to-su-snr-db and --su-to-pu-snr-db"
            )
        scenario = replace(
            scenario,
            su_rate=self.rate or scenario.su_rate,
            pu_rate=self.pu_rate or scenario.pu_rate,
        )
        if probabilities(scenario).ack[0] < _MIN_ACK_RATE:
            raise MalformedError(
                "at that rate the PU never gets through, even alone; "
                f"try --pu-rate {rayleigh_rate(scenario.pu_snr):.3g}"
            )
        return scenario
