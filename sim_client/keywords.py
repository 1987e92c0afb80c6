"""A run from its flags as keywords, each checked as on the command line."""

from dataclasses import replace
from inspect import Parameter, signature
from numbers import Integral
from pathlib import Path
from typing import Any, get_args

from controller.cli.options import FlagError
from controller.errors import MalformedError
from sim_client import listening
from sim_client.flags import run_options
from sim_client.runs import Run


def describe(**keywords: Any) -> Run:
    parameters = signature(run_options).parameters
    if unknown := keywords.keys() - parameters.keys():
        raise TypeError(f"{', '.join(sorted(unknown))}: no such flag of `run`")
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    given = {
        name: _checked(parameters[name], value)
        for name, value in keywords.items()
        if value is not None and value is not defaults[name]
    }
    if "pu_trace" in given:
        return _forecast(defaults, {k: v for k, v in given.items() if v != defaults[k]})
    run: Run = run_options(**defaults | given)
    return run


def _forecast(defaults: dict[str, Any], given: dict[str, Any]) -> Run:
    """What was given goes before what was fitted."""
    heard = listening.listen(given["pu_trace"], given.get("link"))
    traffic = listening.traffic(heard, given.get("pu_rate"))
    flags = listening.fitted_flags(heard, traffic) | given
    _check_forecast(flags, given)
    run: Run = run_options(**defaults | flags)
    return replace(run, world=replace(run.world, pu_traffic=traffic))


def _check_forecast(flags: dict[str, Any], given: dict[str, Any]) -> None:
    if unfit := given.keys() & {"pu", "pu_activity", "distance", "moving"}:
        raise MalformedError(f"--pu-trace takes the place of {_flags(sorted(unfit))}")
    snrs = ("su_snr_db", "su_to_pu_snr_db", "pu_to_su_snr_db", "pu_snr_db")
    if missing := [name for name in snrs if name not in flags]:
        raise MalformedError(f"listening could not show {_flags(missing)}, so give that")
    if "correlation" in given:
        flags.pop("doppler", None)


def _flags(names: list[str]) -> str:
    return " and ".join("--" + name.replace("_", "-") for name in names)


def _checked(parameter: Parameter, value: Any) -> Any:
    kind, info = get_args(parameter.annotation)
    kinds = get_args(kind) or (kind,)
    name = parameter.name
    if info.parser is not None:
        try:
            return info.parser(value)
        except FlagError as error:
            raise MalformedError(f"{name}={value!r}: {error}") from None
    if bool in kinds and value not in (True, False):
        raise MalformedError(f"{name} takes True or False")
    if int in kinds:
        if not (isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())):
            raise MalformedError(f"{name} takes a whole number")
        if info.min is not None and value < info.min:
            raise MalformedError(f"{name} takes a number from {info.min}")
        if info.max is not None and value > info.max:
            raise MalformedError(f"{name} takes a number up to {info.max}")
        return int(value)
    if name == "rates" and not isinstance(value, str):
        return ",".join(map(str, value))
    return Path(value) if Path in kinds else value
