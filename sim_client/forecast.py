"""The flags of a run beside a recording. What was given goes before what was heard."""

from typing import Any

from controller.cli.flags import spelt
from controller.core.errors import MalformedError
from controller.core.maths.units import to_db
from controller.core.settings import Settings
from controller.theory.layout import Layout
from sim_client.listening import Heard

CANNOT_REACT = (
    "The PU is a recording, which cannot react. One that lowers its rate, backs off or carries TCP "
    "will lose more for each transmission, and leave you less than this."
)

_SNRS = ("su_snr_db", "su_to_pu_snr_db", "pu_to_su_snr_db", "pu_snr_db")
_REPLACED = {
    "pu",
    "pu_activity",
    "pu_frame",
    "pu_spurt_s",
    "pu_period_s",
    "tdd",
    "harq_off",
    "round_trip",
    "pu_gap_db",
    "distance",
    "moving",
}


def forecast_flags(given: dict[str, Any], *, is_length_given: bool) -> dict[str, Any]:
    if unfit := given.keys() & _REPLACED:
        raise MalformedError(f"--pu-trace takes the place of {_named(sorted(unfit))}")
    heard = Heard(
        given["pu_trace"],
        given.get("prbs"),
        given.get("link"),
        believes_sinr="pu_snr_db" not in given,
    )
    recording = heard.recording
    recording.told_rate = given.get("pu_rate")
    fitted = heard.flags(recording.told_rate)
    if "correlation" in given:
        fitted.pop("doppler", None)
    if "no_grants" in given and fitted.pop("harq_processes", None):
        fitted["lanes"] = 1
    flags = fitted | given
    missing = [name for name in _SNRS if name not in flags]
    if heard.tally.source.settings is None:
        flags.setdefault("pu_recovery_s", Settings().pu_recovery_s)
        flags |= {name: _paper_db(name) for name in missing}
        if not is_length_given:
            flags["slots"] = len(recording.allowed) + flags["lanes"]
    elif missing:
        raise MalformedError(f"listening could not show {_named(missing)}, so give that")
    return flags | {"recording": recording, "forecast": _sentences(heard, flags, missing)}


def _paper_db(flag: str) -> float:
    return to_db(getattr(Layout().scenario(), flag.removesuffix("_db")))


def _sentences(heard: Heard, flags: dict[str, Any], assumed: list[str]) -> str:
    tally = heard.tally
    doppler = flags.get("doppler")
    fades = f"fades at {doppler:.2g} Hz" if doppler else "fades that do not last"
    at_receiver = "its logged SINRs" if heard.has_sinrs else f"{flags['pu_snr_db']:.1f} dB"
    text = (
        f"The PU sent in {tally.busy:.0%} of {tally.slots:,} slots, and {tally.allowed:.0%} were "
        f"allowed. It is taken to have {at_receiver} at its receiver and "
        f"{flags['pu_to_su_snr_db']:.1f} dB at yours, with {fades}."
    )
    if assumed:
        text += f" A log cannot show {_named(assumed)}, so the paper's values stand in."
    return f"{text} {CANNOT_REACT}"


def _named(names: list[str]) -> str:
    *others, last = map(spelt, names)
    return f"{', '.join(others)} and {last}" if others else last
