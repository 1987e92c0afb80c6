"""The `chaindec-sim` command."""

import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import typer

from controller.cli import options as shared
from controller.cli.flags import flag, flags_of, plot_option, takes
from controller.core.errors import MalformedError
from controller.core.settings import Settings
from controller.theory.layout import Layout
from sim_client.cli.radios import air, testbed
from sim_client.cli.summary import run_and_report
from sim_client.cli.waveforms import receive, send
from sim_client.logs.snr_log import read_and_tell
from sim_client.runs import execute
from sim_client.scenario import Run, describe
from sim_client.service_process import ServiceProcess
from sim_client.simulation import FOREVER

app = shared.new_app("Simulate a legacy user, a radio and the channels between them.")

# Flags that change no result.
_NO_INPUTS = ("as_json", "plot", "trace", "pace", "url", "link", "jobs")
_PARTS = "channels|fading|legacy|long|frames|limits|decoders|grants|links|audit"

Plot = Annotated[Path | None, plot_option("Save a convergence plot here.")]
Quick = Annotated[bool, typer.Option("--quick", help="A short run, with wide error bars.")]


@app.command()
def demo(
    slots: Annotated[int, flag(Run, "slots")] = 150_000,
    plot: Plot = Path("out/demo.png"),
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep a moving SU running until stopped.")
    ] = False,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the service and its page; 0 picks a free one.")
    ] = 0,
) -> None:
    """Stream the paper's scenario to a service of its own."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceProcess("--state", f"{folder}/state.db", "--port", str(port)) as service,
    ):
        untold = Settings().pu_recovery_s
        job = Run(moving=watch, slots=slots, pu_recovery_s=untold, url=service.url, link="default")
        if watch:
            print(f"Live page: {service.url}/")
            print("The SU drives toward the PU and away again. Ctrl-C stops it.", flush=True)
            execute(replace(job, slots=FOREVER, pace=250, is_shared=True))
        else:
            run_and_report(job, as_json=False, plot=plot)
            print("To see a link on the live page, run: chaindec-sim demo --watch")


@app.command()
@takes(flags=flags_of(Run))
def run(
    context: typer.Context,
    flags: dict[str, Any],
    seeds: Annotated[int, typer.Option(min=1, help="Average so many, from --seed on.")] = 1,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes for the seeds [default: one a core].")
    ] = None,
    as_json: shared.AsJson = False,
    plot: Plot = None,
) -> None:
    """Simulate a link, and compare it with the optimum."""
    if (source := context.get_parameter_source("slots")) and source.name == "DEFAULT":
        del flags["slots"]  # so that a log is played once
    job = describe(**flags)
    inputs = {name: value for name, value in context.params.items() if name not in _NO_INPUTS}
    extra: dict[str, Any] = {
        "inputs": dict(sorted(inputs.items())) | {"learner": job.scheme, "slots": job.slots}
    }
    if job.forecast:
        extra["forecast"] = job.forecast
    run_and_report(job, as_json, plot, extra, seeds, jobs)
    if job.forecast and not as_json:
        print(job.forecast)


@app.command()
@takes(
    flags=flags_of(Run, but=("slots", "policy", "trace", "links", "pu_trace", "prbs", "no_grants"))
)
def replay(
    flags: dict[str, Any],
    file: Annotated[Path, typer.Argument(help="A log with SNRs: a table, JSON or key=value.")],
    column: Annotated[str | None, typer.Option(help="The SNR column's name or number.")] = None,
    linear: Annotated[
        bool | None, typer.Option("--linear/--db", help="The values' unit, if the log is unclear.")
    ] = None,
    slots_per_sample: Annotated[int, typer.Option(min=1, help="How long each holds.")] = 100,
    slots: Annotated[int | None, typer.Option(min=1, help="Stop after so many slots.")] = None,
    as_json: shared.AsJson = False,
    plot: Plot = None,
) -> None:
    """Simulate a link whose mean SNR follows a log.

    The fast fading and the PU are simulated.
    """
    job = describe(**flags)
    log = read_and_tell(file, column, linear)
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
    job = replace(job, su_snr_log=log.snrs_db, slots_per_sample=slots_per_sample, slots=slots)
    run_and_report(job, as_json, plot, facts)


app.command()(send)
app.command()(receive)
app.command()(air)
app.command()(testbed)


@app.command()
@takes(layout=flags_of(Layout, but=("rate",)))
def figures(
    layout: dict[str, Any],
    max_pu_loss: Annotated[float, flag(Run, "max_pu_loss")] = 0.1,
    out: Annotated[Path, typer.Option(help="Folder for pictures and CSVs.")] = Path("out/figures"),
    waveforms: Annotated[
        bool, typer.Option("--waveforms", help="Instead, set the modem beside the closed forms.")
    ] = False,
    quick: Quick = False,
) -> None:
    """Repeat the five experiments of the paper's Section VI, for its link or for yours."""
    link = Run(**layout, max_pu_loss=max_pu_loss)
    if waveforms and link != Run():
        raise MalformedError("--waveforms takes no channel or budget")
    if waveforms:
        from sim_client.experiments.waveforms import make_figure

        make_figure(out, quick)
    else:
        from sim_client.experiments.figures import make_figures

        make_figures(link, out, quick)


@app.command()
def scorecard(
    log: Annotated[
        list[str] | None, typer.Option(help="Score only these SNR logs, as FILE or FILE:COLUMN.")
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(
            help="Score only this part.",
            metavar=_PARTS,
        ),
    ] = None,
    quick: Quick = False,
) -> None:
    """Score the learner and the guard: on channels, legacy users, limits, decoders and more."""
    from sim_client.experiments import (
        audit_trial,
        channel_scores,
        decoder_scores,
        grant_scores,
        guard_scores,
        legacy_scores,
    )

    parts = {
        "channels": channel_scores.print_channels,
        "fading": channel_scores.print_fading,
        "legacy": legacy_scores.print_legacy,
        "long": legacy_scores.print_long_runs,
        "frames": legacy_scores.print_frames,
        "limits": guard_scores.print_limits,
        "decoders": decoder_scores.print_scores,
        "grants": grant_scores.print_scores,
        "links": guard_scores.print_links,
        "audit": audit_trial.print_trial,
    }
    if part is not None and part not in parts:
        raise MalformedError(f"--part takes one of {', '.join(parts)}")
    if log:
        channel_scores.print_logs(log, quick)
        return
    for name in [part] if part else parts:
        parts[name](quick)


@app.command()
def bench(
    part: Annotated[
        str | None,
        typer.Option(
            help="Only this part.", metavar="service|audit|logs|study|modem|uplink|radios"
        ),
    ] = None,
    against: Annotated[
        Path | None, typer.Option(help="A checkout of another release, for service and study.")
    ] = None,
    quick: Quick = False,
) -> None:
    """Measure speed, memory and disk writes (Linux only)."""
    from sim_client.bench.report import print_benchmarks

    print_benchmarks(quick, part, against)
