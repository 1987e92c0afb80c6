"""The three forms in which `chaindec plan` answers: JSON, a table and link settings."""

from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.table import Table

from controller.config import LinkConfig
from controller.theory.chain_decoding import optimum
from controller.theory.plan import SCHEME_NAMES, baselines, with_best_rate
from controller.theory.scenario import Scenario, probabilities

_NOTHING = 0.01  # a gain too small to build a receiver for
_MEANINGS = {
    "bic": "cancels within one ARQ window, best policy",
    "bic_nu": "the same, with the ν policy",
    "nacd": "chains, but sends blindly",
    "ao": "ignores ARQ",
    "genie": "always knows the PU's packet",
}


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
    row("access level ν*", [point["nu"] for point in both], ".4f")
    for mode, name in (("idle", "Idle"), ("ic", "IC"), ("always_tx", "Always-TX")):
        row(f"time in {name} mode", [point["modes"][mode] for point in both], ".1%")
    row("SU throughput (bit/s/Hz)", [point["su_throughput"] for point in both], ".4f")
    row(f"PU loss (budget {plan['max_pu_loss']:.2%})", [p["pu_loss"] for p in both], ".2%")

    rivals = Table("", "throughput", "CD gains", "", title="Baselines at this rate")
    for key, throughput in plan["baselines"].items():
        gain = f"{plan['su_throughput'] / throughput - 1 + 1e-9:+.1%}" if throughput > 1e-9 else "–"
        rivals.add_row(SCHEME_NAMES[key], f"{throughput:.4f}", gain, _MEANINGS[key])
    Console().print(points, rivals, _verdict(plan))


def _verdict(plan: dict[str, Any]) -> str:
    ours, rivals = plan["su_throughput"], plan["baselines"]
    if ours < 1e-9:
        return "Nothing gets through at this rate and budget, with chains or without."
    for key, simpler in (
        ("ao", "decodes each slot alone"),
        ("bic", "cancels within one ARQ window"),
    ):
        if ours < (1 + _NOTHING) * rivals[key]:
            return (
                f"Chains gain nothing here: a receiver that only {simpler} "
                f"({SCHEME_NAMES[key]}) comes within {_NOTHING:.0%}."
            )
    return f"Chains gain {ours / max(rivals['bic'], 1e-9) - 1:.0%} over BIC, the best without them."
