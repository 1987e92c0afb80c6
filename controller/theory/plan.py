"""What chain decoding is worth on a link: the optimum, its rivals and the best rate."""

from dataclasses import replace

from controller.theory import bic
from controller.theory.chain_decoding import optimum, performance
from controller.theory.scenario import Scenario, probabilities, rayleigh_rate

SCHEME_NAMES = {
    "cd": "chain decoding",
    "bic": "BIC",
    "bic_nu": "BIC-ν",
    "nacd": "NACD",
    "ao": "AO",
    "genie": "genie",
}


def baselines(scenario: Scenario, max_pu_loss: float) -> dict[str, float]:
    """Each rival's throughput in bit/s/Hz, within the same budget."""
    p = probabilities(scenario)
    rate = scenario.su_rate
    share = p.share_for(max_pu_loss)
    return {
        "bic": rate * bic.with_best_policy(p, share).packets,
        "bic_nu": rate * bic.with_nu_policy(p, share).packets,
        "nacd": performance(scenario, share, share, share).su_throughput,
        "ao": rate * share * (p.both + p.su_alone),
        "genie": rate * share * p.su_clear,
    }


def with_best_rate(scenario: Scenario, max_pu_loss: float) -> Scenario:
    """The scenario at the SU rate that is best when ν is chosen with it."""

    def throughput(rate: float) -> float:
        return optimum(replace(scenario, su_rate=rate), max_pu_loss).su_throughput

    # There can be two peaks, one for clean packets and one for hit ones: scan, then zoom.
    best = rayleigh_rate(scenario.su_snr)
    for span in (1e4, 1.2, 1.005):
        around = [best * span ** (step / 100) for step in range(-100, 101)]
        best = max([best, *(rate for rate in around if rate <= 2 * best)], key=throughput)
    return replace(scenario, su_rate=best)
