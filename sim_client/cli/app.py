"""The `chaindec-sim` command."""

import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Annotated

import typer

from controller.cli import options as shared
from controller.cli.options import option
from controller.errors import MalformedError
from sim_client.cli.single_run import SCHEMES, Run, execute, run_and_report
from sim_client.logs.snr_log import read_snr_log
from sim_client.schemes.setups import beside
from sim_client.service_process import ServiceProcess
from sim_client.world.channel import World
from sim_client.world.faults import Faults
from sim_client.world.primary import KINDS

app = shared.new_app("Simulate a legacy user, a radio and the channels between them.")

_FOREVER = 10**12


def _fault(flag: str, what: str) -> object:
    return option(flag, 0, 1, "0.05", f"Share of slots in which {what}.")


Learner = Annotated[str, typer.Option(help=f"One of {', '.join(SCHEMES)}.")]
Slots = Annotated[int, typer.Option(min=1, help="Slots to simulate.")]
Seed = Annotated[int, typer.Option(min=0, help="Of the fades, the faults and the link.")]
Url = Annotated[str | None, typer.Option(help="Drive this service, not a link in process.")]
LinkName = Annotated[str, typer.Option(help="With --url: the link to create, or to replace.")]
Plot = Annotated[Path | None, typer.Option(help="Save a convergence plot here.")]
Rates = Annotated[str | None, typer.Option(help="The radio's rate table, such as 1,2,3.5.")]
RicianK = Annotated[float, option("--rician-k", 0, 1e6, "10", "Rician K, linear; 0 is Rayleigh.")]
Correlation = Annotated[
    float, option("--correlation", 0, 1, "0.9", "Of the fading, from slot to slot.")
]
Quick = Annotated[bool, typer.Option("--quick", help="A short run, with wide error bars.")]


@app.command()
def demo(
    slots: Slots = 10_000,
    plot: Plot = Path("out/demo.png"),
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep a moving SU running until stopped.")
    ] = False,
) -> None:
    """Start a service on a free port, and stream the paper's scenario to it over HTTP."""
    world = World(shared.scenario_from(None), moving=watch)
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceProcess("--state", f"{folder}/state.db") as service,
    ):
        print(f"Live page: {service.url}/", flush=True)
        job = Run(world, slots, url=service.url, link="default")
        if watch:
            print("The SU drives toward the PU and away again. Ctrl-C stops it.", flush=True)
            execute(replace(job, slots=_FOREVER, pace=250), show_progress=False)
        else:
            run_and_report(job, as_json=False, plot=plot)


@app.command()
def run(
    url: Url = None,
    link: LinkName = "sim",
    learner: Learner = "adaptive",
    distance: shared.Distance = None,
    max_pu_loss: shared.Budget = 0.1,
    slots: Slots = 100_000,
    seed: Seed = 0,
    as_json: shared.AsJson = False,
    plot: Plot = None,
    su_snr_db: shared.SuSnr = None,
    pu_snr_db: shared.PuSnr = None,
    pu_to_su_snr_db: shared.PuToSuSnr = None,
    su_to_pu_snr_db: shared.SuToPuSnr = None,
    rate: shared.SuRate = None,
    pu_rate: shared.PuRate = None,
    rates: Rates = None,
    rician_k: RicianK = 0.0,
    correlation: Correlation = 0.0,
    moving: Annotated[bool, typer.Option("--moving", help="The paper's moving SU.")] = False,
    pu: Annotated[str, typer.Option(help=f"The legacy user: {', '.join(KINDS)}.")] = "arq",
    pu_activity: Annotated[
        float, option("--pu-activity", 0.01, 1, "0.5", "Below 1, the PU sends in bursts.")
    ] = 1.0,
    buffer_size: Annotated[int | None, typer.Option(help="Signals the receiver can store.")] = None,
    arq_deadline: Annotated[int | None, typer.Option(help="The PU's tries per packet.")] = None,
    lanes: Annotated[int, typer.Option(help="The PU's parallel ARQ processes.")] = 1,
    slot_modulus: Annotated[int | None, typer.Option(help="Where the slot counter wraps.")] = None,
    lost: Annotated[float, _fault("--lost", "the report is lost")] = 0.0,
    repeated: Annotated[float, _fault("--repeated", "the report is sent twice")] = 0.0,
    late: Annotated[float, _fault("--late", "the decision comes too late")] = 0.0,
    stale: Annotated[float, _fault("--stale", "an old report turns up again")] = 0.0,
    unheard: Annotated[float, _fault("--unheard", "the PU's feedback is missed")] = 0.0,
    bad_snr: Annotated[float, _fault("--bad-snr", "the SNR is missing or absurd")] = 0.0,
    pace: Annotated[
        float | None, option("--pace", 0.1, 1e6, "250", "At most this many slots a second.")
    ] = None,
) -> None:
    """Simulate one link, and compare it with the optimum."""
    scenario = shared.scenario_from(
        distance, su_snr_db, pu_snr_db, pu_to_su_snr_db, su_to_pu_snr_db, rate, pu_rate
    )
    if rate is not None and learner in ("adaptive", "paper", "olla"):
        raise MalformedError(f"{learner} learns its rate; to hold one, type --rates {rate:g}")
    world = World(
        scenario,
        rician_k=rician_k,
        correlation=correlation,
        moving=moving,
        pu_activity=pu_activity,
        arq_deadline=arq_deadline,
        buffer_size=buffer_size,
        lanes=lanes,
        slot_modulus=slot_modulus,
    )
    world = beside(pu, world)
    faults = Faults(lost, repeated, late, stale, unheard, bad_snr)
    job = Run(world, slots, max_pu_loss, learner, seed, url, link, faults, _rates(rates), pace)
    run_and_report(job, as_json, plot)


@app.command()
def replay(
    file: Annotated[Path, typer.Argument(help="A text table with a column of SNRs.")],
    column: Annotated[str | None, typer.Option(help="The SNR column's name or number.")] = None,
    linear: Annotated[bool, typer.Option("--linear", help="The values are not in dB.")] = False,
    slots_per_sample: Annotated[int, typer.Option(min=1, help="How long each holds.")] = 100,
    url: Url = None,
    link: LinkName = "sim",
    learner: Learner = "adaptive",
    distance: shared.Distance = None,
    max_pu_loss: shared.Budget = 0.1,
    seed: Seed = 0,
    as_json: shared.AsJson = False,
    plot: Plot = None,
    rates: Rates = None,
    rician_k: RicianK = 0.0,
    correlation: Correlation = 0.0,
) -> None:
    """Let a logged SNR set the SU link's mean. The fading and the PU are simulated."""
    log = read_snr_log(file, column, linear)
    world = World(shared.scenario_from(distance), rician_k, correlation).replaying(
        log.snrs_db, slots_per_sample
    )
    facts = {
        "column": log.column,
        "samples": len(log.snrs_db),
        "skipped": log.skipped,
        "mean_snr_db": fmean(log.snrs_db),
        "pu": "simulated",
    }
    if not as_json:
        print(
            f"Read {facts['samples']} samples from column {log.column!r}, with a mean of "
            f"{facts['mean_snr_db']:.3f} dB, and skipped {log.skipped} rows.\n"
            "The PU is simulated, and so is the fading around each sample."
        )
    slots = len(log.snrs_db) * slots_per_sample
    job = Run(world, slots, max_pu_loss, learner, seed, url, link, rates=_rates(rates))
    run_and_report(job, as_json, plot, facts)


@app.command()
def figures(
    out: Annotated[Path, typer.Option(help="Folder for pictures and CSVs.")] = Path("out/figures"),
    quick: Quick = False,
) -> None:
    """Repeat the five experiments of the paper's Section VI."""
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
            help="Score only the channels, the legacy users or the decoders.",
            metavar="channels|legacy|decoders",
        ),
    ] = None,
    quick: Quick = False,
) -> None:
    """Score the adaptive learner on many channels, legacy users and decoders."""
    from sim_client.experiments import legacy_scores, scorecard

    parts = {"channels": scorecard.print_scorecard, "legacy": legacy_scores.print_scores}
    if part is not None and part not in parts:
        raise MalformedError(f"--part takes one of {', '.join(parts)}")
    if log:
        scorecard.print_log_scores(log, quick)
        return
    for name in [part] if part else parts:
        parts[name](quick)


@app.command()
def bench(quick: Quick = False) -> None:
    """Time decisions against ZeroMQ and FastAPI echoes, and watch memory grow (Linux only)."""
    from sim_client.bench.report import print_benchmarks

    print_benchmarks(quick)


def _rates(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(rate) for rate in text.split(",")]
    except ValueError:
        raise MalformedError("--rates takes numbers between commas, such as 1,2,3.5") from None
