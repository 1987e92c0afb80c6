"""Outer-loop link adaptation (OLLA), the rate control of LTE and NR, as the simulator's baseline.

The rate is what the filtered SINR supports, less an offset that each failure raises and
each success lowers, so that one packet in ten fails. Access is the adaptive learner's, so
that only the rate control differs.
"""

from dataclasses import dataclass
from typing import Final

from controller.core.chain.crc_results import Decoders
from controller.core.chain.graph import Graph
from controller.core.chain.observation import Bid, Observation
from controller.core.chain.outcome import SU_CLEAR, SU_DECODES
from controller.core.chain.policy import is_worth_patience
from controller.core.learners.adaptive.learner import AdaptiveLearner
from controller.core.maths.units import capacity, from_db, nearest, to_db
from controller.core.settings import Settings

TARGET_FAILURES: Final = 0.1
STEP_DB: Final = 1.0
FILTER: Final = 0.1
MAX_OFFSET_DB: Final = 20.0


@dataclass(slots=True)
class OllaLearner(AdaptiveLearner):
    kind: str = "olla"
    sinr_db: float | None = None
    offset_db: float = 0.0
    olla_rate: float = 1.0

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        rate = nearest(self.olla_rate, rates)
        return rate, is_worth_patience(graph, rate)

    def on_slot(self, seen: Observation, decoders: Decoders, settings: Settings) -> None:
        AdaptiveLearner.on_slot(self, seen, decoders, settings)
        if not seen.tried.sent or seen.snr is None:
            return
        cancelled = seen.state != "unknown"
        sinr_db = to_db(seen.snr if cancelled else seen.snr / (1 + (seen.pu_snr or 0.0)))
        previous = sinr_db if self.sinr_db is None else self.sinr_db
        self.sinr_db = previous + FILTER * (sinr_db - previous)
        failure = 0.0 if seen.outcome in (SU_CLEAR if cancelled else SU_DECODES) else 1.0
        self.offset_db += STEP_DB * (failure - TARGET_FAILURES) / (1 - TARGET_FAILURES)
        self.offset_db = min(max(self.offset_db, -MAX_OFFSET_DB), MAX_OFFSET_DB)
        self.olla_rate = capacity(from_db(self.sinr_db - self.offset_db))
