"""The `chaindec-sim` command."""

import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Annotated

import typer

from controller.cli import options as shared
from controller.cli.options import option
from controller.config import MAX_LINKS_IN_TURN
from controller.errors import MalformedError
from sim_client.cli.option_groups import (
    LinkName,
    Seed,
    Url,
    Verdicts,
    fault_options,
    plot_option,
    rate_options,
    reporting,
    takes,
    world_options,
)
from sim_client.cli.radios import air, testbed
from sim_client.cli.single_run import SCHEMES, Run, execute
from sim_client.cli.summary import run_and_report
from sim_client.cli.waveforms import receive, send
from sim_client.logs.snr_log import read_and_tell
from sim_client.service_process import ServiceProcess
from sim_client.simulation import FOREVER
from sim_client.world.channel import World
from sim_client.world.faults import Faults

app = shared.new_app("Simulate a legacy user, a radio and the channels between them.")

# Flags that change no result.
_NO_INPUTS = ("as_json", "plot", "trace", "pace", "url", "link")

Learner = Annotated[str, typer.Option(help=f"One of {', '.join(SCHEMES)}.")]
Slots = Annotated[int, typer.Option(min=1, help="Slots to simulate.")]
Plot = Annotated[Path | None, plot_option("Save a convergence plot here.")]
Pace = Annotated[float | None, option("--pace", 0.1, 1e6, "250", "At most so many slots a second.")]
Quick = Annotated[bool, typer.Option("--quick", help="A short run, with wide error bars.")]


@app.command()
def demo(
    slots: Slots = 10_000,
    plot: Plot = Path("out/demo.png"),
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep a moving SU running until stopped.")
    ] = False,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the service and its page; 0 picks a free one.")
    ] = 0,
) -> None:
    """Stream the paper's scenario to a service of its own."""
    world = World(shared.scenario_from(None), moving=watch)
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceProcess("--state", f"{folder}/state.db", "--port", str(port)) as service,
    ):
        job = Run(world, slots, url=service.url, link="default")
        if watch:
            print(f"Live page: {service.url}/")
            print("The SU drives toward the PU and away again. Ctrl-C stops it.", flush=True)
            execute(replace(job, slots=FOREVER, pace=250, is_shared=True), show_progress=False)
        else:
            run_and_report(job, as_json=False, plot=plot)
            print("To see a link on the live page, run: chaindec-sim demo --watch")


@app.command()
@takes(world=world_options, faults=fault_options, table=rate_options)
def run(
    context: typer.Context,
    world: World,
    faults: Faults,
    table: list[float] | None,
    url: Url = None,
    link: LinkName = "sim",
    learner: Annotated[
        str | None, typer.Option(help=f"One of {', '.join(SCHEMES)} [default: adaptive].")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="MODULE:FACTORY", help="Makes a policy of your own.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Average so many, from --seed on.")] = 1,
    trace: Annotated[Path | None, typer.Option(help="Keep every slot in this folder.")] = None,
    max_pu_loss: shared.Budget = 0.1,
    slots: Slots = 100_000,
    seed: Seed = 0,
    as_json: shared.AsJson = False,
    plot: Plot = None,
    rate: shared.SuRate = None,
    pace: Pace = None,
    verdicts: Verdicts = None,
    links: Annotated[
        int, typer.Option(min=1, max=MAX_LINKS_IN_TURN, help="Links that take turns beside the PU.")
    ] = 1,
) -> None:
    """Simulate a link, and compare it with the optimum."""
    world = reporting(world, faults, verdicts)
    learner = learner or ("custom" if policy else "adaptive")
    job = Run(world, slots, max_pu_loss, learner, seed, url, link, faults, table, pace, links)
    job = replace(job, policy=policy, trace=trace)
    inputs = {name: value for name, value in context.params.items() if name not in _NO_INPUTS}
    extra = {"inputs": dict(sorted(inputs.items())) | {"learner": learner}}
    run_and_report(_at_rate(job, rate), as_json, plot, extra, seeds)


@app.command()
@takes(world=world_options, faults=fault_options, table=rate_options)
def replay(
    world: World,
    faults: Faults,
    table: list[float] | None,
    file: Annotated[Path, typer.Argument(help="A log with SNRs: a table, JSON or key=value.")],
    column: Annotated[str | None, typer.Option(help="The SNR column's name or number.")] = None,
    linear: Annotated[
        bool | None, typer.Option("--linear/--db", help="The values' unit, if the log is unclear.")
    ] = None,
    slots_per_sample: Annotated[int, typer.Option(min=1, help="How long each holds.")] = 100,
    slots: Annotated[int | None, typer.Option(min=1, help="Stop after so many slots.")] = None,
    url: Url = None,
    link: LinkName = "sim",
    learner: Learner = "adaptive",
    max_pu_loss: shared.Budget = 0.1,
    seed: Seed = 0,
    as_json: shared.AsJson = False,
    plot: Plot = None,
    rate: shared.SuRate = None,
    pace: Pace = None,
    verdicts: Verdicts = None,
) -> None:
    """Simulate a link whose mean SNR follows a log.

    The fast fading and the PU are simulated.
    """
    log = read_and_tell(file, column, linear)
    world = world.replaying(log.snrs_db, slots_per_sample)
    facts = {
        "column": log.column,
        "samples": len(log.snrs_db),
        "skipped": log.skipped,
        "mean_snr_db": round(fmean(log.snrs_db), 5),  # samples have single precision
        "pu": "simulated",
    }
    if not as_json:
        print(
            f"Read {facts['samples']} samples from column {log.column!r}, with a mean of "
            f"{facts['mean_snr_db']:.3f} dB, and skipped {log.skipped} rows.\n"
            "The PU is simulated, and so is the fading around each sample."
        )
    slots = min(len(log.snrs_db) * slots_per_sample, slots or FOREVER)
    world = reporting(world, faults, verdicts)
    job = Run(world, slots, max_pu_loss, learner, seed, url, link, faults, table, pace)
    run_and_report(_at_rate(job, rate), as_json, plot, facts)


app.command()(send)
app.command()(receive)
app.command()(air)
app.command()(testbed)


@app.command()
def figures(
    out: Annotated[Path, typer.Option(help="Folder for pictures and CSVs.")] = Path("out/figures"),
    waveforms: Annotated[
        bool, typer.Option("--waveforms", help="Instead, set the modem beside the closed forms.")
    ] = False,
    quick: Quick = False,
) -> None:
    """Repeat the five experiments of the paper's Section VI."""
    if waveforms:
        from sim_client.experiments.waveforms import make_figure

        make_figure(out, quick)
    else:
        from sim_client.experiments.figures import make_figures

        make_figures(out, quick)


@app.command()
def scorecard(
    log: Annotated[
        list[str] | None, typer.Option(help="Score only these SNR logs, as FILE or FILE:COLUMN.")
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(
            help="Score only this part.",
            metavar="channels|fading|legacy|decoders|grants|links",
        ),
    ] = None,
    quick: Quick = False,
) -> None:
    """Score the learner on channels, lasting fades, legacy users, decoders, grants and turns."""
    from sim_client.experiments import (
        decoder_scores,
        fading_scores,
        grant_scores,
        legacy_scores,
        link_scores,
        scorecard,
    )

    parts = {
        "channels": scorecard.print_scorecard,
        "fading": fading_scores.print_scores,
        "legacy": legacy_scores.print_scores,
        "decoders": decoder_scores.print_scores,
        "grants": grant_scores.print_scores,
        "links": link_scores.print_scores,
    }
    if part is not None and part not in parts:
        raise MalformedError(f"--part takes one of {', '.join(parts)}")
    if log:
        scorecard.print_log_scores(log, quick)
        return
    for name in [part] if part else parts:
        parts[name](quick)


@app.command()
def bench(
    part: Annotated[
        str | None,
        typer.Option(help="Only this part.", metavar="service|audit|modem|uplink|radios"),
    ] = None,
    against: Annotated[
        Path | None, typer.Option(help="A checkout of another release, for the last two parts.")
    ] = None,
    quick: Quick = False,
) -> None:
    """Measure speed, memory and disk writes (Linux only)."""
    from sim_client.bench.report import print_benchmarks

    print_benchmarks(quick, part, against)


def _at_rate(job: Run, rate: float | None) -> Run:
    if rate is None:
        return job
    if job.learner in ("adaptive", "paper", "olla", "custom"):
        raise MalformedError(f"{job.learner} learns its rate; to hold one, type --rates {rate:g}")
    scenario = replace(job.world.scenario, su_rate=rate)
    return replace(job, world=replace(job.world, scenario=scenario))
