"""Entry point of `chaindec-sim`, which is installed even where its extras are not."""

import signal
import sys

from controller.cli.options import fail, run_app

_EXTRAS = {
    "sim": (
        "cloudpickle",
        "httpx",
        "ijson",
        "joblib",
        "matplotlib",
        "mypy_extensions",
        "numpy",
        "scipy",
        "sigmf",
        "zmq",
    ),
    "modem": ("numba",),
    "bench": ("ldpc",),
}


def main() -> None:
    # Unwind as on Ctrl-C, so that the processes we started are stopped.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda number, frame: sys.exit(128 + number))
    try:
        from sim_client.cli.app import app

        run_app(app)
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        extra = next((name for name, needs in _EXTRAS.items() if package in needs), None)
        if extra is None:
            raise
        fail(f"{package} is missing: install the {extra} extra, e.g. pip install '.[{extra}]'")


if __name__ == "__main__":
    main()
