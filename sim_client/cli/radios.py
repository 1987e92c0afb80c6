"""The commands `air` and `testbed`. They import the radio programs, an extra, late."""

import filecmp
import json
import shutil
import signal
import tempfile
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

from controller import ControllerError
from controller.cli import options as shared
from controller.cli.flags import flag, number_option
from controller.cli.terminal import progress_bar
from controller.core.errors import MalformedError
from controller.theory.layout import DEFAULT_DISTANCE
from sim_client.cli.waveforms import Out
from sim_client.scenario import Run

_PATIENCE_S = 300  # without a byte


def air(
    config: Annotated[Path, typer.Option(help="The radio.toml of the four programs.")],
    as_json: shared.AsJson = False,
) -> None:
    """Carry samples between the four radio programs, until stopped."""
    from controller.radio.settings import read_settings
    from sim_client.testbed.air import run_air

    settings = read_settings(config)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    facts = run_air(settings, until=lambda _: stop.is_set()).facts()
    said = f"In {facts['slots']:,} slots, the PU lost {facts['pu_loss']:.1%}."
    print(json.dumps(facts) if as_json else said)


def testbed(
    file: Annotated[Path, typer.Argument(help="The file to send.")],
    out: Out,
    max_pu_loss: Annotated[float, flag(Run, "max_pu_loss")] = 0.1,
    distance: Annotated[float | None, flag(Run, "distance")] = None,
    ppm: Annotated[
        float, number_option("ppm", "The most that a clock is off.", high=6, example="2")
    ] = 2.0,
    doppler: Annotated[float, number_option("doppler", "In Hz.", high=20, example="1")] = 1.0,
    control_loss: Annotated[
        float, number_option("control_loss", "Share of lost messages.", high=0.5, example="0.02")
    ] = 0.0,
    seed: Annotated[int, flag(Run, "seed")] = 0,
    as_json: shared.AsJson = False,
) -> None:
    """Send a file through the four radio programs and a virtual air."""
    from controller.modem import DATA_SYMBOLS
    from controller.radio.settings import ROLES, AirSettings
    from controller.radio.sync import compile_all
    from sim_client.testbed.rig import rig_in

    if max_pu_loss == 0:
        raise MalformedError("with --max-pu-loss 0 the SU never sends")
    if not file.is_file() or (out.exists() and (not out.is_file() or out.samefile(file))):
        raise MalformedError("FILE and --out must be two regular files, and FILE must exist")
    out.parent.mkdir(parents=True, exist_ok=True)
    if not as_json:
        print("Loading the modem. The first time, compiling it takes up to a minute.", flush=True)
    compile_all()  # once, for all the processes
    size = file.stat().st_size
    distance = DEFAULT_DISTANCE if distance is None else distance
    with (
        tempfile.TemporaryDirectory() as folder,
        rig_in(Path(folder), file, control_loss) as rig,
        progress_bar(shown=not as_json) as bar,
    ):
        rig.configure(
            AirSettings(distance=distance, ppm=ppm, doppler_hz=doppler, seed=seed), max_pu_loss
        )
        for name in ("air", *ROLES):
            rig.start(name)
        task = bar.add_task("Sending", total=size or None)
        arrived = rig.folder / "su-rx.out"
        done = 0
        moved_at = time.monotonic()
        while rig.processes["su-tx"].poll() != 0:
            for name, process in rig.processes.items():
                if process.poll():
                    raise ControllerError(f"{name} failed: {rig.last_words(name)}")
            if arrived.stat().st_size > done:
                done = arrived.stat().st_size
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > _PATIENCE_S:
                raise ControllerError(f"gave up, as nothing arrives. {rig.last_words('su-tx')}")
            bar.update(task, completed=done)
            time.sleep(0.02)
        facts = rig.facts()
        if not filecmp.cmp(file, arrived, shallow=False):
            raise ControllerError("the file did not arrive whole, so none was written")
        shutil.copyfile(arrived, out)

    goodput = 8 * size / (DATA_SYMBOLS * facts["slots"])
    if as_json:
        known = {"su_throughput": goodput, "bytes": size, "max_pu_loss": max_pu_loss}
        print(json.dumps(known | facts, indent=2))
    else:
        print(
            f"{size:,} bytes arrived whole in {out}, after {facts['slots']:,} slots.\n"
            f"Goodput: {goodput:.3f} bit a data symbol. "
            f"The PU lost {facts['pu_loss']:.1%}, of a budget of {max_pu_loss:.1%}."
        )
