"""The `chaindec` command."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import typer
from platformdirs import user_state_path

from controller.cli import options as shared
from controller.cli import plan_output, traces
from controller.cli.export import KITS, export
from controller.cli.flags import flag, flags_of, takes
from controller.cli.survey import survey
from controller.core.settings import Settings
from controller.theory.layout import Layout
from controller.trace.folder import DEFAULT_LIMIT_MB
from controller.wire.printable import log_to_stderr

app = shared.new_app("Share a channel with a legacy ARQ user, by chain decoding.")


def _setting(flag: str, text: str, **more: Any) -> object:
    variable = "CHAINDEC_" + flag.removeprefix("--").upper().replace("-", "_")
    return typer.Option(flag, envvar=variable, help=text, **more)


@app.command()
def serve(
    host: Annotated[str, _setting("--host", "Address to listen on.")] = "127.0.0.1",
    port: Annotated[int, _setting("--port", "0 picks a free one.", min=0, max=65535)] = 8000,
    state: Annotated[
        str | None,
        _setting("--state", "State file, or :memory: [default: in the user's state directory]."),
    ] = None,
    socket: Annotated[Path | None, _setting("--socket", "Also serve this Unix socket.")] = None,
    config: Annotated[
        Path | None, _setting("--config", "A TOML file of links, applied at every start.")
    ] = None,
    allow_anonymous: Annotated[
        bool, _setting("--allow-anonymous", "Listen beyond loopback without CHAINDEC_TOKEN.")
    ] = False,
    allow_host: Annotated[
        list[str] | None,
        _setting("--allow-host", "A host name by which clients without a token may call."),
    ] = None,
    trace: Annotated[
        Path | None, _setting("--trace", "Keep every slot and event in this folder.")
    ] = None,
    trace_limit_mb: Annotated[
        float, _setting("--trace-limit-mb", "Beyond this, the trace's oldest files go.", min=0.1)
    ] = DEFAULT_LIMIT_MB,
    policy: Annotated[
        str | None,
        _setting("--policy", "Makes each custom link's policy.", metavar="MODULE:FACTORY"),
    ] = None,
) -> None:
    """Run the controller.

    With CHAINDEC_TOKEN set, HTTP asks for it as a bearer token.
    """
    from controller.service import server  # `plan` has no use for a web server

    log_to_stderr("%(asctime)s %(levelname)s %(message)s")
    server.serve(
        server.ServerOptions(
            host=host,
            port=port,
            state=str(Path(state or user_state_path("chaindec") / "state.db").expanduser()),
            socket_path=socket,
            token=os.environ.get("CHAINDEC_TOKEN", "").strip() or None,
            allow_anonymous=allow_anonymous,
            allowed_hosts=allow_host or [],
            links_file=config,
            trace=trace,
            trace_limit_mb=trace_limit_mb,
            policy=policy,
        )
    )


app.command()(survey)
app.command()(traces.audit)
app.command()(traces.verify)


@app.command()
@takes(layout=flags_of(Layout))
def plan(
    layout: dict[str, Any],
    max_pu_loss: Annotated[float, flag(Settings, "max_pu_loss")] = 0.1,
    as_json: shared.AsJson = False,
    settings: Annotated[
        bool, typer.Option("--settings", help="Print settings to PUT: the best ν and rate, fixed.")
    ] = False,
) -> None:
    """Work out what chain decoding is worth on a link.

    The closed forms assume Rayleigh fades that are new in every slot, and ideal codes.
    """
    result = plan_output.as_dict(Layout(**layout).scenario(), max_pu_loss)
    if settings:
        print(plan_output.as_settings(result if layout["rate"] else result | result["best_rate"]))
    elif as_json:
        print(json.dumps(result, indent=2))
    else:
        plan_output.print_tables(result)


@app.command()
def radio(
    program: Annotated[str, typer.Argument(metavar="su-tx|su-rx|pu-tx|pu-rx")],
    config: Annotated[Path, typer.Option(help="The radio.toml that all four share.")],
) -> None:
    """Run one of the four radio programs.

    su-tx reads standard input, and su-rx writes standard output. Beyond loopback, their control
    messages need CHAINDEC_TOKEN.
    """
    try:
        from controller.radio import programs, settings
    except ModuleNotFoundError as error:
        shared.fail(
            f"{error.name} is missing: install the radio extra, e.g. pip install '.[radio]'"
        )
    if program not in settings.ROLES:
        shared.fail(f"the program is one of {', '.join(settings.ROLES)}", 2)
    programs.run(program, config, os.environ.get("CHAINDEC_TOKEN", "").strip() or None)


@app.command("export")
def export_files(
    kit: Annotated[str, typer.Argument(metavar="|".join(KITS))],
    folder: Annotated[Path, typer.Argument(help="Where they go.")] = Path(),
) -> None:
    """Write files for your own project.

    The C header with its example, the GNU Radio block, the Grafana dashboard with Prometheus's
    alerts, an example policy, or example settings.
    """
    for path in export(kit, folder):
        print(path)


def main() -> None:
    shared.run_app(app)
