"""The flags of a run. Commands show them, and `keywords.describe` takes them from Python.

A group of flags is a function from them to one value.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli import options as shared
from controller.cli.options import option
from controller.config import MAX_LINKS_IN_TURN, MAX_RATE, MAX_SLOT_MS, MAX_WINDOW_S, MIN_SLOT_MS
from controller.errors import MalformedError
from sim_client.runs import SCHEMES, Run
from sim_client.schemes.setups import beside, legacy_user
from sim_client.world.adapting import Adapting
from sim_client.world.channel import World
from sim_client.world.faults import Faults
from sim_client.world.flaws import IDEAL, Flaws
from sim_client.world.kinds import KINDS

_Command = Callable[..., Any]

Seed = Annotated[int, typer.Option(min=0, help="Of the fades, the faults and the link.")]
Url = Annotated[str | None, typer.Option(help="Drive this service, not a link in process.")]
LinkName = Annotated[str, typer.Option(help="With --url: the link to create, or to replace.")]
PuKind = Annotated[str, typer.Option(help=f"The legacy user: {', '.join(KINDS)}, or MODULE:CLASS.")]
Doppler = Annotated[
    float, option("--doppler", 0, 500, "5", "Fades last, by Clarke's model: in Hz.")
]
Verdicts = Annotated[
    bool | None,
    typer.Option("--verdicts/--y-s", help="What the radio reports. A flawed one reports verdicts."),
]
Slots = Annotated[int, typer.Option(min=1, help="Slots to simulate.")]
Pace = Annotated[float | None, option("--pace", 0.1, 1e6, "250", "At most so many slots a second.")]
BufferSize = Annotated[int | None, typer.Option(help="Collisions that the receiver can record.")]


def reporting(world: World, faults: Faults, verdicts: bool | None) -> World:
    """Where y_S would make the link claim packets that never came, the default is verdicts."""
    if faults.need_grants and not world.harq_processes:
        raise MalformedError("--missed-grants needs --pu nr, as do a sniffer's other faults")
    is_flawed = world.flaws != IDEAL or faults.misheard > 0 or faults.flipped_grant > 0
    return replace(world, verdicts=is_flawed if verdicts is None else verdicts)


def _picture_name(path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise MalformedError("--plot takes a file name that ends in .png, .svg or .pdf")
    return path


def plot_option(text: str) -> object:
    return typer.Option(help=text, callback=_picture_name)


def takes(**groups: _Command) -> Callable[[_Command], _Command]:
    """Show each group's options on a command, and hand it the group's value by that name."""

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def with_groups(**given: Any) -> Any:
            values = {
                name: group(**{option: given.pop(option) for option in signature(group).parameters})
                for name, group in groups.items()
            }
            return command(**given, **values)

        parameters = [
            parameter.replace(kind=Parameter.KEYWORD_ONLY)
            for function in (command, *groups.values())
            for parameter in signature(function).parameters.values()
            if parameter.name not in groups
        ]
        with_groups.__dict__["__signature__"] = signature(command).replace(parameters=parameters)
        with_groups.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_groups

    return decorate


def flags_of(group: _Command, but: tuple[str, ...] = ()) -> _Command:
    """A group with the same flags, whose value is just those flags."""

    def flags(**given: Any) -> dict[str, Any]:
        return given

    kept = [each for each in signature(group).parameters.values() if each.name not in but]
    flags.__dict__["__signature__"] = signature(group).replace(parameters=kept)
    return flags


def _fault(flag: str, what: str) -> object:
    return option(flag, 0, 1, "0.05", f"Share of slots in which {what}.")


def _grant_fault(flag: str, what: str) -> object:
    return option(flag, 0, 1, "0.3", f"Share of the grants {what}.")


def fault_options(
    lost: Annotated[float, _fault("--lost", "the report is lost")] = 0.0,
    repeated: Annotated[float, _fault("--repeated", "the report is sent twice")] = 0.0,
    late: Annotated[float, _fault("--late", "the decision comes too late")] = 0.0,
    stale: Annotated[float, _fault("--stale", "an old report turns up again")] = 0.0,
    unheard: Annotated[float, _fault("--unheard", "the PU's feedback is missed")] = 0.0,
    bad_snr: Annotated[float, _fault("--bad-snr", "the SNR is missing or absurd")] = 0.0,
    misheard: Annotated[float, _fault("--misheard", "ACK and NACK are mixed up")] = 0.0,
    missed_grants: Annotated[float, _fault("--missed-grants", "a grant is missed")] = 0.0,
    garbled_grants: Annotated[float, _grant_fault("--garbled-grants", "reported as missed")] = 0.0,
    overlooked_grants: Annotated[
        float, _grant_fault("--overlooked-grants", "reported as false")
    ] = 0.0,
    flipped_grants: Annotated[
        float, _grant_fault("--flipped-grants", "whose `new` is wrong")
    ] = 0.0,
    unheard_phone: Annotated[
        float, _grant_fault("--unheard-phone", "whose slot is reported as idle")
    ] = 0.0,
) -> Faults:
    return Faults(
        lost=lost,
        repeated=repeated,
        late=late,
        stale=stale,
        unheard=unheard,
        bad_snr=bad_snr,
        misheard=misheard,
        missed_grant=missed_grants,
        garbled_grant=garbled_grants,
        overlooked_grant=overlooked_grants,
        flipped_grant=flipped_grants,
        unheard_phone=unheard_phone,
    )


def _flaw_options(
    gap_db: Annotated[float, option("--gap-db", 0, 30, "2", "The decoder's gap to capacity.")] = 0,
    gap_slope_db: Annotated[
        float, option("--gap-slope-db", 0, 10, "0.4", "More gap for each bit/s/Hz.")
    ] = 0.0,
    softness_db: Annotated[
        float, option("--softness-db", 0, 10, "0.35", "Spread of the decoder's threshold.")
    ] = 0.0,
    residue: Annotated[
        float, option("--residue", 0, 1, "0.01", "Share of a cancelled packet that stays.")
    ] = 0.0,
    snr_noise_db: Annotated[
        float, option("--snr-noise-db", 0, 30, "0.7", "Spread of the SNR estimates.")
    ] = 0.0,
    snr_bias_db: Annotated[
        float, option("--snr-bias-db", -60, 60, "10", "Error of every SNR estimate.")
    ] = 0.0,
    stuck_snr_db: Annotated[
        float | None, option("--stuck-snr-db", -100, 100, "30", "Always report this SNR.")
    ] = None,
    no_snr: Annotated[bool, typer.Option("--no-snr", help="Report no SNR at all.")] = False,
) -> Flaws:
    return Flaws(
        gap_db, gap_slope_db, softness_db, residue, snr_noise_db, snr_bias_db, stuck_snr_db, no_snr
    )


@takes(flaws=_flaw_options)
def world_options(
    flaws: Flaws,
    distance: shared.Distance = None,
    su_snr_db: shared.SuSnr = None,
    pu_snr_db: shared.PuSnr = None,
    pu_to_su_snr_db: shared.PuToSuSnr = None,
    su_to_pu_snr_db: shared.SuToPuSnr = None,
    pu_rate: shared.PuRate = None,
    rician_k: Annotated[
        float, option("--rician-k", 0, 1e6, "10", "Rician K, linear; 0 is Rayleigh.")
    ] = 0.0,
    correlation: Annotated[
        float, option("--correlation", 0, 1, "0.9", "Of the fading, from slot to slot.")
    ] = 0.0,
    doppler: Doppler = 0.0,
    slot_ms: Annotated[
        float, option("--slot-ms", MIN_SLOT_MS, MAX_SLOT_MS, "0.5", "A slot's length.")
    ] = 1.0,
    bands: Annotated[int, typer.Option(min=1, max=64, help="Sub-bands that fade apart.")] = 1,
    shadowing_db: Annotated[
        float, option("--shadowing-db", 0, 20, "4", "Spread of slow, log-normal fading.")
    ] = 0.0,
    moving: Annotated[bool, typer.Option("--moving", help="The paper's moving SU.")] = False,
    pu: PuKind = "arq",
    pu_gap_db: Annotated[
        float, option("--pu-gap-db", 0, 30, "2", "The gap to capacity of the PU's decoder.")
    ] = 0.0,
    pu_step_db: Annotated[
        float | None,
        option("--pu-step-db", 1e-6, 3, "0.002", "What an ACK adds to the PU's outer loop."),
    ] = None,
    pu_rate_step: Annotated[
        float, option("--pu-rate-step", 0, 4, "0.25", "An adapting PU's rates are its multiples.")
    ] = 0.0,
    pu_activity: Annotated[
        float, option("--pu-activity", 0.01, 1, "0.5", "Below 1, the PU sends in bursts.")
    ] = 1.0,
    buffer_size: BufferSize = None,
    arq_deadline: Annotated[int | None, typer.Option(help="The PU's tries per packet.")] = None,
    lanes: Annotated[int, typer.Option(help="The PU's ARQ processes, or a grant's lead.")] = 1,
    slot_modulus: Annotated[int | None, typer.Option(help="Where the slot counter wraps.")] = None,
    harq_off: Annotated[
        bool, typer.Option("--harq-off", help="The cell never repeats, and the link is not told.")
    ] = False,
    round_trip: Annotated[
        int, typer.Option(min=0, max=100_000, help="Slots before the cell can act on a try.")
    ] = 0,
) -> World:
    if (harq_off or round_trip) and not legacy_user(pu).harq_processes:
        raise MalformedError("--harq-off and --round-trip need --pu nr")
    if doppler and correlation:
        raise MalformedError("give either --doppler or --correlation")
    if (pu_step_db or pu_rate_step) and not issubclass(legacy_user(pu), Adapting):
        raise MalformedError(f"--pu {pu} has no outer loop whose steps could be set; try --pu cqi")
    scenario = shared.scenario_from(
        distance, su_snr_db, pu_snr_db, pu_to_su_snr_db, su_to_pu_snr_db, None, pu_rate
    )
    world = World(
        scenario,
        rician_k=rician_k,
        correlation=correlation,
        doppler_hz=doppler,
        slot_ms=slot_ms,
        bands=bands,
        shadowing_db=shadowing_db,
        moving=moving,
        pu_gap_db=pu_gap_db,
        pu_step_db=pu_step_db,
        pu_rate_step=pu_rate_step,
        pu_activity=pu_activity,
        arq_deadline=arq_deadline,
        buffer_size=buffer_size,
        lanes=lanes,
        slot_modulus=slot_modulus,
        harq_off=harq_off,
        round_trip=round_trip,
        flaws=flaws,
    )
    return beside(pu, world)


def setting_options(
    rates: Annotated[
        str | None, typer.Option(help="The radio's rate table, such as 1,2,3.5.")
    ] = None,
    pu_recovery_s: Annotated[
        float | None,
        option("--pu-recovery-s", 0, MAX_WINDOW_S, "5", "Told to the link [default: true]."),
    ] = None,
    max_pu_failures: Annotated[
        int | None, typer.Option(min=1, help="Failed tries in a row under the SU [default: 16].")
    ] = None,
    max_pu_drops: Annotated[
        float | None, option("--max-pu-drops", 0, 1, "0.01", "Share of its packets that may drop.")
    ] = None,
    pu_floor: Annotated[
        float | None, option("--pu-floor", 0, MAX_RATE, "1.8", "Bit/s/Hz that the PU must keep.")
    ] = None,
    max_duty: Annotated[
        float | None, option("--max-duty", 0, 1, "0.1", "Share of slots in which the SU may send.")
    ] = None,
    window_s: Annotated[
        float | None,
        option("--window-s", 1e-3, MAX_WINDOW_S, "60", "Of the last three [default: 10]."),
    ] = None,
) -> dict[str, Any]:
    """The link's settings that were given."""
    given = {name: value for name, value in locals().items() if value is not None}
    if rates is not None:
        try:
            given["rates"] = [float(rate) for rate in rates.split(",")]
        except ValueError:
            raise MalformedError("--rates takes numbers between commas, such as 1,2,3.5") from None
    return given


@takes(world=world_options, faults=fault_options, settings=setting_options)
def run_options(
    world: World,
    faults: Faults,
    settings: dict[str, Any],
    url: Url = None,
    link: LinkName = "sim",
    learner: Annotated[
        str | None, typer.Option(help=f"One of {', '.join(SCHEMES)} [default: adaptive].")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="MODULE:FACTORY", help="Makes a policy of your own.")
    ] = None,
    trace: Annotated[Path | None, typer.Option(help="Keep every slot in this folder.")] = None,
    max_pu_loss: shared.Budget = 0.1,
    slots: Slots = 100_000,
    seed: Seed = 0,
    rate: shared.SuRate = None,
    pace: Pace = None,
    verdicts: Verdicts = None,
    links: Annotated[
        int, typer.Option(min=1, max=MAX_LINKS_IN_TURN, help="Links that take turns beside the PU.")
    ] = 1,
    pu_trace: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The PU that a silenced link heard.")
    ] = None,
) -> Run:
    """`describe` has turned `pu_trace` into other flags by now."""
    learner = learner or ("custom" if policy else "adaptive")
    if learner not in SCHEMES:
        raise MalformedError(f"--learner takes one of {', '.join(SCHEMES)}")
    if rate is not None:
        if learner in ("adaptive", "paper", "olla", "custom"):
            raise MalformedError(f"{learner} learns its rate; to hold one, type --rates {rate:g}")
        world = replace(world, scenario=replace(world.scenario, su_rate=rate))
    return Run(
        world=reporting(world, faults, verdicts),
        slots=slots,
        budget=max_pu_loss,
        learner=learner,
        seed=seed,
        url=url,
        link=link,
        faults=faults,
        settings=settings,
        pace=pace,
        links=links,
        policy=policy,
        trace=trace,
    )
