"""The commands `send` and `receive`. They import the modem late, since it is an extra."""

import json
import os
import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller import Link
from controller.cli import options as shared
from controller.cli.flags import flag, flags_of, plot_option, takes
from controller.cli.terminal import progress_bar
from controller.core.errors import MalformedError
from controller.theory.layout import DEFAULT_DISTANCE
from controller.wire.tdd import checked_tdd
from sim_client.remote import RemoteLink
from sim_client.scenario import Run
from sim_client.schemes.setups import beside, legacy_user
from sim_client.service_process import ServiceProcess
from sim_client.world.channel import World
from sim_client.world.faults import Controller
from sim_client.world.flaws import Impairments
from sim_client.world.legacy_user import LegacyUser

if TYPE_CHECKING:
    from controller.modem.nr import Pusch

Out = Annotated[Path, typer.Option(help="Where the received file goes, if it is whole.")]


NR_TRIES = 4  # one for each redundancy version


class WaveformChoice(str, Enum):
    ofdm = "ofdm"
    nr = "nr"


def _world_for(waveform: WaveformChoice, pu: str, world: World) -> World:
    user = legacy_user(pu)
    if user.decodes is not LegacyUser.decodes:
        raise MalformedError(f"--pu {pu} decodes in its own way, so it has no waveform")
    if waveform is WaveformChoice.ofdm:
        if user.harq_processes:
            raise MalformedError(f"--pu {pu} needs --waveform nr")
        return beside(pu, world)
    if user.sends is not LegacyUser.sends or not user.sends_nacks:
        raise MalformedError(f"a phone does as its grants say, so it cannot be --pu {pu}")
    return beside(pu, replace(beside("nr", world), arq_deadline=NR_TRIES))


def _pusch(arguments: dict[str, Any]) -> "Pusch":
    from controller.modem.nr import Pusch

    try:
        return Pusch(**arguments)
    except ValueError as error:
        raise MalformedError(str(error)) from None


def _carrier_options(
    prbs: Annotated[int | None, typer.Option(help="nr: the phone's resource blocks [6].")] = None,
    first_prb: Annotated[int | None, typer.Option(help="nr: the first of them [0].")] = None,
    carrier_prbs: Annotated[int | None, typer.Option(help="nr: those of the carrier.")] = None,
    carrier_hz: Annotated[float | None, typer.Option(help="nr: its centre.")] = None,
    sample_rate: Annotated[float | None, typer.Option(help="nr: such as 5.76e6.")] = None,
    spacing_khz: Annotated[int | None, typer.Option(help="nr: 15 or 30 [15].")] = None,
) -> dict[str, Any]:
    """The arguments of Pusch that were given."""
    return {name: value for name, value in locals().items() if value is not None}


@takes(faults=flags_of(Impairments), carrier=_carrier_options)
def send(
    faults: dict[str, Any],
    carrier: dict[str, Any],
    file: Annotated[Path, typer.Argument(help="The file to send; - is standard input.")],
    out: Out,
    waveform: Annotated[
        WaveformChoice, typer.Option(help="Our own OFDM, or a 5G uplink.")
    ] = WaveformChoice.ofdm,
    tdd: Annotated[str, typer.Option(help="nr: its slots, such as DDDSU. Only U is used.")] = "U",
    distance: Annotated[float | None, flag(Run, "distance")] = None,
    max_pu_loss: Annotated[float, flag(Run, "max_pu_loss")] = 0.1,
    buffer_size: Annotated[int | None, flag(Run, "buffer_size")] = None,
    pu: Annotated[str, flag(Run, "pu")] = "arq",
    doppler: Annotated[float, flag(Run, "doppler")] = 0.0,
    flat: Annotated[bool, typer.Option("--flat", help="Fading without echoes.")] = False,
    seed: Annotated[int, flag(Run, "seed")] = 0,
    url: Annotated[str | None, flag(Run, "url")] = None,
    link: Annotated[str, flag(Run, "link")] = "sim",
    serve: Annotated[bool, typer.Option("--serve", help="Drive a service of its own.")] = False,
    zmq: Annotated[
        str | None, typer.Option(metavar="PREFIX", help="Use a GNU Radio flowgraph as the channel.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="NAME", help="Save what the SU heard, as SigMF.")
    ] = None,
    plot: Annotated[Path | None, plot_option("Draw one cascade here.")] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Send a file as OFDM samples, beside a legacy user."""
    from sim_client.iq import dataset, files, recording, transfer
    from sim_client.iq.air import Band, Listener
    from sim_client.iq.countdown import Countdown
    from sim_client.iq.impairments import CheapRadio, ImpairedMedium
    from sim_client.iq.medium import FadingMedium, Medium
    from sim_client.iq.nr_band import NrBand
    from sim_client.iq.ofdm_band import OfdmBand
    from sim_client.iq.waveforms import OFDM, nr_waveform

    impairments = Impairments(**faults)
    if max_pu_loss == 0:
        raise MalformedError("with --max-pu-loss 0 the SU never sends")
    if serve and url:
        raise MalformedError("give either --serve or --url")
    if zmq and (flat or doppler or distance is not None):
        raise MalformedError("with --zmq, the flowgraph sets the distance, fading and echoes")
    if waveform is WaveformChoice.nr and (zmq or plot or impairments != Impairments()):
        raise MalformedError("--zmq, --plot and the faults of cheap radios need --waveform ofdm")
    if waveform is WaveformChoice.ofdm and (carrier or tdd != "U"):
        raise MalformedError("--tdd and the flags of the carrier need --waveform nr")
    tdd = checked_tdd(tdd)
    written = [out, *([plot] if plot else []), *(dataset.paths_of(record) if record else [])]
    if str(out) == "-":
        raise MalformedError("--out names a file, which appears only once it is whole")
    if len({path.resolve() for path in (file, *written)}) <= len(written):
        raise MalformedError("FILE, --out, --plot and --record must name different files")
    scenario = transfer.scenario_at(DEFAULT_DISTANCE if distance is None else distance)
    pusch = _pusch(carrier) if waveform is WaveformChoice.nr else None
    doppler *= 15 / pusch.spacing_khz if pusch else 1  # a world's slots last 1 ms
    world = World(scenario, doppler=doppler, buffer_size=buffer_size, tdd=tdd)
    world = _world_for(waveform, pu, world)
    sizes = nr_waveform(pusch) if pusch else OFDM
    config = transfer.settings_for(world, max_pu_loss, seed, sizes)

    with ExitStack() as stack:
        source = sys.stdin.buffer if str(file) == "-" else stack.enter_context(file.open("rb"))
        size = os.fstat(source.fileno()).st_size or None  # a pipe has none
        sink = stack.enter_context(files.sink_to(out))
        controller: Controller = Link(config)
        if serve:
            url = stack.enter_context(ServiceProcess("--state", ":memory:")).url
        if url:
            remote = stack.enter_context(closing(RemoteLink(url, link)))
            remote.start_afresh(config)
            controller = remote
        medium: Medium = FadingMedium(world, seed, not flat, sizes)
        if zmq:
            from sim_client.iq.zmq_medium import ZmqMedium

            medium = stack.enter_context(closing(ZmqMedium(zmq)))
        if impairments != Impairments():
            medium = ImpairedMedium(medium, CheapRadio(impairments, seed))
        band: Band = NrBand(world, seed, medium, pusch) if pusch else OfdmBand(world, seed, medium)

        bar = stack.enter_context(progress_bar(shown=not as_json))
        task = bar.add_task("Sending", total=size)
        listeners: list[Listener] = [lambda _: bar.update(task, completed=sink.size)]
        listeners.append(Countdown(size, record))
        if record:
            settings = recording.Settings(world.lanes, buffer_size, waveform.value)
            if pusch:
                settings.pusch = pusch.arguments()
                settings.tdd = tdd
            tape = stack.enter_context(recording.recorder(record, settings, sizes.sample_rate))
            listeners.append(tape.add)
        if plot:
            from sim_client.iq.cascade_plot import CascadePlot

            listeners.append(picture := CascadePlot())
        done = transfer.send(source, sink, world, controller, band, seed, *listeners)

    loss = done.result.pu_loss
    if as_json:
        facts = {"su_throughput": done.goodput, "pu_loss": loss, "slots": done.slots}
        print(json.dumps(facts | {"bytes": done.size, "max_pu_loss": max_pu_loss}, indent=2))
    else:
        print(
            f"{done.size:,} bytes arrived whole in {out}, after {done.slots:,} slots.\n"
            f"Goodput: {done.goodput:.3f} bit a data symbol. "
            f"The PU lost {loss:.1%}, of a budget of {max_pu_loss:.1%}."
        )
    if plot and not picture.save(plot):
        print("No collision was unravelled, so there is no picture.", file=sys.stderr)
    elif plot and not as_json:
        print(f"Saved a cascade as {plot}")


def receive(
    name: Annotated[Path, typer.Argument(metavar="NAME.sigmf-meta", help="Or a .sigmf archive.")],
    out: Out,
) -> None:
    """Decode the file from a recording's samples."""
    from sim_client.iq import files, recording, transfer

    tape = recording.Recording(name)
    if out.resolve() in (path.resolve() for path in tape.files):
        raise MalformedError("--out would overwrite the recording")
    with files.sink_to(out) as sink, progress_bar() as bar:
        task = bar.add_task("Receiving", total=tape.slots)
        bad_samples = transfer.receive(tape, sink, lambda: bar.advance(task))
    if bad_samples:
        print(f"note: {bad_samples:,} samples were NaN or infinite", file=sys.stderr)
    print(f"{sink.size:,} bytes arrived whole in {out}, from {tape.slots:,} slots.")
