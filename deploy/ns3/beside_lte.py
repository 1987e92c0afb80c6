"""ns-3's LTE downlink as a legacy user of one's own.

    python deploy/ns3/beside_lte.py out/lte_downlink --slots 100000 --max-pu-loss 0.1

ns-3 plays the PU: its scheduler, channel reports, HARQ and error model. The simulator makes the
twin, which is a second ns-3, and plays the SU's own link and receiver.
"""

import argparse
import json
import subprocess
import weakref

from sim_client import LegacyUser, PuPacket, compare

SYMBOLS_PER_SUBFRAME = 25 * 12 * 14  # resource blocks × subcarriers × OFDM symbols


class Lte(LegacyUser):
    program = "out/lte_downlink"  # lte_downlink.cc, compiled
    lanes = 7  # ns-3 repeats a failed block this many subframes later
    arq_deadline = 4
    recovery_slots = 200  # its rate follows the latest channel report

    def start(self) -> None:
        command = [self.program, f"--RngRun={self.rng.randrange(1, 2**31)}"]
        self._cell = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        weakref.finalize(self, self._cell.communicate)

    def decodes(self, packet: PuPacket, sinr: float) -> bool:
        """Play subframes until one has a block. Only now does ns-3 tell that block's rate."""
        assert self._cell.stdin and self._cell.stdout
        bits = 0
        while not bits:
            self._cell.stdin.write(b"%g\n" % self.interference)
            self._cell.stdin.flush()
            bits, _, decoded = map(int, self._cell.stdout.readline().split())
        packet.rate = bits / SYMBOLS_PER_SUBFRAME
        return bool(decoded)


def main() -> None:
    parser = argparse.ArgumentParser(description="Share a channel with ns-3's LTE downlink.")
    parser.add_argument("program", help="lte_downlink.cc, compiled")
    parser.add_argument("--slots", type=int, default=100_000)
    parser.add_argument("--max-pu-loss", type=float, default=0.1)
    parser.add_argument("--distance", type=float, default=2.0)
    parser.add_argument("--seed", type=int, default=0)
    flags = vars(parser.parse_args())
    Lte.program = flags.pop("program")
    (row,) = compare({"adaptive": "adaptive"}, pu=Lte, verdicts=True, **flags)
    print(json.dumps(row, indent=2))


if __name__ == "__main__":
    main()
