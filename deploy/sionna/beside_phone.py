"""Sends a file beside Sionna's phone, through Sionna's channels, with a real `chaindec serve`.

The phone's loss comes from the CRCs of Sionna's receiver, which hears each slot twice: with the
SU's signal and without. That receiver does not combine tries, so each repeat is version 0.
"""

import argparse
import json
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from random import Random
from typing import Literal

import numpy as np
import sionna.phy
import torch
from peer import Phone, Samples, Tdl

from controller.modem.nr import Dci, Pusch, Receiver, Secondary
from controller.modem.nr.mcs import TABLE
from controller.theory.scenario import Scenario
from sim_client.experiments.waveforms import RECEIVERS, compare
from sim_client.iq import files, transfer
from sim_client.iq.nr_band import Forgetful
from sim_client.iq.waveforms import nr_waveform
from sim_client.remote import RemoteLink
from sim_client.schemes.setups import beside
from sim_client.service_process import ServiceProcess
from sim_client.world.cell import Scheduler
from sim_client.world.channel import World
from sim_client.world.primary import Arq, Truth

MCS = 13


class SionnaBand:
    fault = None

    def __init__(self, world: World, seed: int, forgetful: bool = False, *, pusch: Pusch) -> None:
        self.waveform = nr_waveform(pusch)
        self._pusch = pusch
        self._ours = Secondary(pusch)
        sionna.phy.config.seed = seed
        kind = Forgetful if forgetful else Receiver
        self.receiver = kind(pusch, world.processes, world.lanes, world.buffer_size)
        self._world = world
        self._rng = np.random.default_rng(seed)
        self._phone = Phone(pusch, MCS)
        self._channel = Tdl(pusch)
        self._scheduler = Scheduler(Arq(world, Random(seed)), Random(seed))
        self._passed = 0
        self._passed_alone = 0

    def packet_bytes(self, rate: float) -> int:
        return self._ours.packet_bytes(rate)

    def carry(
        self, slot: int, packet: bytes | None, rate: float
    ) -> tuple[Samples, Dci | Literal[False]]:
        snrs = self._world.scenario
        size = 2 * self._pusch.slot_samples
        noise = self._rng.standard_normal((2, size), np.float32) * np.float32(0.5**0.5)
        at_su, alone = noise.view(np.complex64)
        # Faded even when silent, so that every run with this seed has the same fades.
        su = np.zeros_like(alone) if packet is None else self._ours.modulate(packet, rate, slot)
        at_su = at_su + self._through(su, snrs.su_snr)
        interference = self._through(su, snrs.su_to_pu_snr)
        if turn := self._scheduler.tries.get(slot):
            pu = self._phone.transmit(
                Random(turn[1].number).randbytes(self._pusch.block_bytes(MCS)), slot
            )
            at_su = at_su + self._through(pu, snrs.pu_to_su_snr)
            alone = alone + self._through(pu, snrs.pu_snr)
            passed, passed_alone = self._phone.crcs([alone + interference, alone], slot)
            self._passed += passed
            self._passed_alone += passed_alone
            self._scheduler.conclude(slot, 0.0, passed)
        grant = self._scheduler.grant(slot + self._world.lanes, has_data=True)
        return at_su, grant and Dci(grant["process"], grant["new"], MCS)

    def truths(self) -> tuple[Truth, Truth]:
        return Truth(bits=self._passed), Truth(bits=self._passed_alone)

    def _through(self, samples: Samples, snr: float) -> Samples:
        return self._channel.carry(samples) * np.float32(snr**0.5)


def send(
    world: World, pusch: Pusch, file: Path, out: Path, budget: float, seed: int
) -> dict[str, float]:
    with (
        ServiceProcess("--state", ":memory:") as service,
        closing(RemoteLink(service.url, "beside-sionna")) as link,
        file.open("rb") as source,
        files.sink_to(out) as sink,
    ):
        band = SionnaBand(world, seed, pusch=pusch)
        link.start_afresh(transfer.settings_for(world, budget, seed, band.waveform))
        done = transfer.send(source, sink, world, link, band, seed)
    loss = done.result.pu_loss
    return {"bytes": done.size, "slots": done.slots, "goodput": done.goodput, "pu_loss": loss}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--out", type=Path, default=Path("out/beside-sionna"))
    parser.add_argument("--compare", type=int, metavar="SLOTS", help="three receivers; no file")
    parser.add_argument("--max-pu-loss", type=float, default=0.3)
    parser.add_argument("--distance", type=float, default=2.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--spacing-khz", type=int, choices=(15, 30), default=15)
    given = parser.parse_args()
    if bool(given.file) == bool(given.compare):
        parser.error("give either a file or --compare")
    torch.set_num_threads(1)
    scenario = replace(Scenario.at_distance(given.distance), pu_rate=TABLE[MCS].rate)
    world = beside("nr", World(scenario))
    pusch = Pusch(spacing_khz=given.spacing_khz)
    if given.file:
        found = send(world, pusch, given.file, given.out, given.max_pu_loss, given.seed)
    else:
        goodputs, loss = compare(
            world,
            given.max_pu_loss,
            given.compare,
            partial(SionnaBand, pusch=pusch),
            nr_waveform(pusch),
            given.seed,
        )
        found = dict(zip(RECEIVERS, goodputs, strict=True)) | {"pu_loss": loss}
    print(json.dumps(found, indent=2))


if __name__ == "__main__":
    main()
