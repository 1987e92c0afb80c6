"""Turns a report into the slot's outcome: facts where there are any, and else predictions."""

from dataclasses import dataclass, field
from typing import Final

from controller.core.chain.decoder import Decoder
from controller.core.chain.outcome import (
    BOTH,
    NOTHING,
    PU_ALONE,
    PU_CLEAR,
    PU_DECODES,
    SU_ALONE,
    SU_CLEAR,
    SU_DECODES,
    SU_WAITS_ON_PU,
    Outcome,
    classify,
    undecoded,
)
from controller.core.chain.packets import Packet
from controller.core.guard.records import Try
from controller.core.maths.units import from_db, to_db
from controller.core.report import SlotReport

_AMPLE_SNR: Final = 1e30
_ANY_RATE: Final = 1.0  # if the PU's is never told, its decoder's gap makes up the difference


@dataclass(slots=True)
class Decoders:
    su: Decoder = field(default_factory=Decoder)
    pu: Decoder = field(default_factory=Decoder)
    surprised: bool = False  # by the last CRC result on an SU packet

    def pu_needs(self, pu_rate: float | None) -> float:
        """The γps above which P decodes."""
        return from_db(self.pu.needs_db(pu_rate or _ANY_RATE))

    def without_word(self, report: SlotReport, pu_snr: float | None, tried: Try) -> Outcome | None:
        """Neither `received` nor `y_s` came. SNRs could only guess what arrived."""
        self.surprised = False
        if not tried.sent and tried.feedback == "idle":
            return NOTHING
        if tried.sent or report.pu_received is None:
            return None
        self.pu.learn(pu_snr, tried.pu_rate or _ANY_RATE, report.pu_received)
        return PU_ALONE if report.pu_received else NOTHING

    def from_y_s(
        self,
        report: SlotReport,
        packet: Packet | None,
        snr: float | None,
        pu_snr: float | None,
        tried: Try,
    ) -> Outcome | None:
        """The paper's way."""
        self.surprised = False
        outcome = report.y_s
        if packet is not None:
            self.surprised = self.su.learn(snr, packet.rate, outcome in SU_CLEAR)
            if pu_snr is not None and tried.feedback != "idle":
                self.pu.learn(pu_snr, tried.pu_rate or _ANY_RATE, outcome in PU_CLEAR)
        return outcome

    def from_crc_results(
        self,
        report: SlotReport,
        packet: Packet | None,
        snr: float | None,
        pu_snr: float | None,
        tried: Try,
        had_pu: bool,
    ) -> Outcome:
        """An outcome under which the graph decodes just what the receiver did in this slot."""
        pu_rate = tried.pu_rate or _ANY_RATE
        if tried.feedback == "idle":
            pu_snr = 0.0
            had_pu = True
        if packet is None and not had_pu and report.pu_received is not None:
            self.surprised = False  # an idle slot's one CRC result says it all
            self.pu.learn(pu_snr, pu_rate, report.pu_received)
            return PU_ALONE if report.pu_received else NOTHING
        guess = report.y_s or self._predict(packet, snr, pu_snr, pu_rate)
        has_pu = had_pu or bool(report.pu_received)
        if packet is None:
            has_su = False
        elif report.received is None:
            has_su = guess in (SU_CLEAR if has_pu else SU_DECODES)
        else:
            has_su = packet.label in report.received

        pu_was_clear = packet is None or has_su
        if report.pu_received is None:
            has_pu = has_pu or guess in (PU_CLEAR if pu_was_clear else PU_DECODES)
        elif pu_was_clear and not had_pu:
            self.pu.learn(pu_snr, pu_rate, has_pu)
        self.surprised = False
        if packet is not None:
            self._learn_su(snr, 0.0 if has_pu else pu_snr, packet.rate, has_su)

        if had_pu:  # y_S describes the slot as if P were news, which only the guess can
            fallback = SU_WAITS_ON_PU if has_su else NOTHING
            return guess if (guess in SU_CLEAR) == has_su else fallback
        if has_su:
            return BOTH if has_pu else SU_ALONE
        if has_pu:
            return PU_ALONE
        if packet is None:
            return NOTHING
        return undecoded(guess in SU_CLEAR, guess in PU_CLEAR)

    def _predict(
        self, packet: Packet | None, snr: float | None, pu_snr: float | None, pu_rate: float
    ) -> Outcome:
        if packet is None:
            snr = 0.0
        elif snr is None or not self.su.snr_is_usable:
            snr = _AMPLE_SNR  # a rate is chosen to get through, so the recording is worth keeping
        else:
            snr /= from_db(self.su.gap_db(packet.rate))
        if pu_snr is None or not self.pu.snr_is_usable:
            pu_snr = _AMPLE_SNR if self.pu.failures.value < 0.25 else 0.0
        else:
            pu_snr /= from_db(self.pu.gap_db(pu_rate))
        return classify(snr, pu_snr, packet.rate if packet else 0.0, pu_rate)

    def _learn_su(
        self, snr: float | None, interference: float | None, rate: float, decoded: bool
    ) -> None:
        su = self.su
        if snr is None or interference is None:
            self.surprised = su.learn(snr if interference is not None else None, rate, decoded)
            return
        sinr = snr / (1 + interference)
        # A failure that the PU explains says nothing new about the decoder.
        if decoded or not to_db(sinr) <= su.needs_db(rate) < to_db(snr):
            self.surprised = su.learn(sinr, rate, decoded)
