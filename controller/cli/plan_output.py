"""The three forms in which `chaindec plan` answers: JSON, a table and link settings."""

from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.table import Table

from controller.theory.chain_decoding import optimum
from controller.theory.plan import baselines, with_best_rate
from controller.theory.scenario import Scenario, probabilities
from controller.wire.settings import LinkConfig

_NOTHING = 0.01  # a gain too small to build a receiver for
_RIVALS = {
    "bic": "cancels only within a packet's repeats",
    "bic_nu": "the same, but sends by ν alone",
    "nacd": "builds chains, but sends blindly",
    "ao": "decodes each slot alone",
    "genie": "always knows the legacy packet",
}
_MODES = {"idle": "staying idle", "ic": "sending only to cancel", "always_tx": "always sending"}
_TERMS = (
    "ν is 0 for a radio that never sends, 1 for one that sends only where the legacy user's "
    "signal can be cancelled, and 2 for one that always sends.\n"
    "All this assumes Rayleigh fades that are new in every slot, and ideal codes. Where fades "
    "last, the controller gets more: try chaindec-sim run --doppler 5.\n"
)


def as_dict(scenario: Scenario, budget: float) -> dict[str, Any]:
    def operating_point(scenario: Scenario) -> dict[str, Any]:
        return {"rate": scenario.su_rate, **asdict(optimum(scenario, budget))}

    p = probabilities(scenario)
    regions = (p.both, p.su_alone, p.pu_alone, p.su_waits, p.pu_waits, p.mutual, p.nothing)
    return operating_point(scenario) | {
        "max_pu_loss": budget,
        "pu_rate": scenario.pu_rate,
        "y_s_probabilities": list(regions),
        "baselines": baselines(scenario, budget),
        "best_rate": operating_point(with_best_rate(scenario, budget)),
    }


def as_settings(plan: dict[str, Any]) -> str:
    config = LinkConfig(
        learner="fixed",
        nu=plan["nu"],
        rate=plan["rate"],
        pu_rate=plan["pu_rate"],
        max_pu_loss=plan["max_pu_loss"],
    )
    return config.model_dump_json(exclude_unset=True)


def print_tables(plan: dict[str, Any]) -> None:
    def row(name: str, values: list[float], style: str) -> None:
        points.add_row(name, *(format(value, style) for value in values))

    both = [plan, plan["best_rate"]]
    points = Table("", "at this rate", "at the best rate", title="Chain decoding")
    row("rate (bit/s/Hz)", [point["rate"] for point in both], ".3f")
    row("best access level ν", [point["nu"] for point in both], ".4f")
    for mode, name in _MODES.items():
        row(f"time spent {name}", [point["modes"][mode] for point in both], ".1%")
    row("your throughput (bit/s/Hz)", [point["su_throughput"] for point in both], ".4f")
    row(
        f"legacy user's loss (budget {plan['max_pu_loss']:.2%})",
        [p["pu_loss"] for p in both],
        ".2%",
    )

    rivals = Table("a radio that", "throughput", "chains gain", title="Others at this rate")
    for key, throughput in plan["baselines"].items():
        gain = f"{plan['su_throughput'] / throughput - 1 + 1e-9:+.1%}" if throughput > 1e-9 else "–"
        rivals.add_row(_RIVALS[key], f"{throughput:.4f}", gain)
    Console().print(points, rivals, _TERMS)
    print(_conclusion(plan))


def _conclusion(plan: dict[str, Any]) -> str:
    ours = plan["su_throughput"]
    rivals = plan["baselines"]
    if ours < 1e-9:
        return "Nothing gets through at this rate and budget, with chains or without."
    for key in ("ao", "bic"):
        if ours < (1 + _NOTHING) * rivals[key]:
            return (
                f"Chains gain nothing here: a radio that {_RIVALS[key]} is within {_NOTHING:.0%}."
            )
    return (
        f"Chains gain {ours / max(rivals['bic'], 1e-9) - 1:.0%} over the best radio without them."
    )
