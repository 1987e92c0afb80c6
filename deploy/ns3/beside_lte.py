"""Runs a link beside ns-3's LTE downlink, through a real `chaindec serve` and the client.

    python deploy/ns3/beside_lte.py out/lte_downlink --slots 100000 --max-pu-loss 0.1

ns-3 plays the PU: its scheduler, channel reports, HARQ and error model. A second copy that never
meets the SU gives the true loss. The SU's own link and receiver are the simulator's.
"""

import argparse
import itertools
import json
import subprocess
import tempfile
from collections import deque
from contextlib import ExitStack, closing

from controller.client import Client
from controller.report import Feedback
from controller.theory.scenario import Scenario
from sim_client.remote import RemoteLink
from sim_client.service_process import ServiceProcess
from sim_client.simulation import link_config, simulate
from sim_client.world.air import SnrAir
from sim_client.world.channel import World
from sim_client.world.primary import PuPacket

LANES = 7  # ns-3 repeats a failed block this many subframes later
SYMBOLS_PER_SUBFRAME = 25 * 12 * 14  # resource blocks × subcarriers × OFDM symbols


class Cell:
    """One run of lte_downlink.cc."""

    def __init__(self, program: str, seed: int) -> None:
        self.process = subprocess.Popen(
            [program, f"--RngRun={seed + 1}"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.delivered = 0.0

    def step(self, interference: float) -> tuple[float, bool, bool]:
        """The block's rate in bit/s/Hz, whether it is new, and whether it decoded."""
        assert self.process.stdin and self.process.stdout
        self.process.stdin.write(b"%g\n" % interference)
        self.process.stdin.flush()
        bits, is_new, decoded = map(int, self.process.stdout.readline().split())
        self.delivered += decoded * bits / SYMBOLS_PER_SUBFRAME
        return bits / SYMBOLS_PER_SUBFRAME, bool(is_new), bool(decoded)


class LtePu:
    def __init__(self, cell: Cell, twin: Cell) -> None:
        self._cell, self._twin = cell, twin
        self._numbers = itertools.count()
        self._failed: deque[PuPacket] = deque(maxlen=8)

    def play(self, lane: int, snr: float, sinr: float | None) -> tuple[PuPacket | None, Feedback]:
        self._twin.step(0.0)
        rate, is_new, decoded = self._cell.step(snr / sinr - 1 if sinr else 0.0)
        if not rate:
            return None, "idle"
        is_repeat = self._failed and not is_new
        packet = self._failed.popleft() if is_repeat else PuPacket(next(self._numbers), rate)
        packet.tries += 1
        if not decoded and packet.tries < 4:
            self._failed.append(packet)
        return packet, "ack" if decoded else "nack"

    def bits(self) -> tuple[float, float]:
        return self._cell.delivered, self._twin.delivered


def main() -> None:
    parser = argparse.ArgumentParser(description="Share a channel with ns-3's LTE downlink.")
    parser.add_argument("program", help="lte_downlink.cc, compiled")
    parser.add_argument("--slots", type=int, default=100_000)
    parser.add_argument("--max-pu-loss", type=float, default=0.1)
    parser.add_argument("--distance", type=float, default=2.0)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    world = World(Scenario.at_distance(args.distance), arq_deadline=4, lanes=LANES, verdicts=True)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        files = "--state", f"{folder}/state.db", "--socket", f"{folder}/socket"
        service = stack.enter_context(ServiceProcess(*files))
        link = stack.enter_context(closing(RemoteLink(service.url, "lte")))
        link.start_afresh(link_config(world, max_pu_loss=args.max_pu_loss, seed=args.seed))
        # Simulated time waits for the controller, so the deadline is generous.
        client = stack.enter_context(
            Client(f"unix://{folder}/socket", "lte", deadline=5, lanes=LANES)
        )
        cells = [Cell(args.program, args.seed) for _ in range(2)]
        for cell in cells:
            stack.enter_context(cell.process)
        air = SnrAir(world, args.seed, pu=LtePu(*cells))
        result = simulate(world, client, args.slots, args.seed, air=air)
        summary = {
            "slots": args.slots,
            "max_pu_loss": args.max_pu_loss,
            "pu_loss": result.pu_loss,
            "pu_loss_shown": link.view()["pu_loss"],
            "su_throughput": result.su_throughput,
            "false_claims": result.ledger.false_claims,
        }
    print(json.dumps(summary, indent=2))


if __name__ == "__main__":
    main()
