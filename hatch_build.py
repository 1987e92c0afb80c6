"""Compiles the core and the simulated world with mypyc, whenever the package is built.

Where that fails, as without a C compiler, the package is built all the same, and runs the plain
files. controller/extensions.py says which modules are compiled, and loads them.
"""

import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_ROOT = Path(__file__).parent
_EXTENSIONS = runpy.run_path(str(_ROOT / "controller/extensions.py"))
# `make lint` checks the types. Here NumPy and pydantic are absent, and nothing compiled uses them.
_MYPY_FLAGS = ["--config-file=", "--no-site-packages", "--ignore-missing-imports"]
_MYPY_FLAGS += ["--follow-imports=silent", f"--cache-dir={os.devnull}"]
# Floats must round as Python's do, or a trace from one machine might not verify on another.
_EXACT_FLOATS = ["-ffp-contract=off", "-fno-builtin-pow"]
_DIRECT_CALLS = ["-fvisibility=hidden"]  # else each call within the core goes through a table


class CompileHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        folder: Path = _EXTENSIONS["build_folder"]()
        is_editable = version == "editable"
        if is_editable and folder.is_dir():
            return
        command = [sys.executable, __file__, self._scratch.name]
        if subprocess.run(command, cwd=_ROOT, check=False).returncode:
            self.app.display_warning("chaindec could not be compiled, and will run more slowly")
            return
        built = Path(self._scratch.name, "lib")
        if is_editable:
            shutil.rmtree(folder.parent, ignore_errors=True)  # of source that is no more
            partial = shutil.copytree(built, folder.with_name("partial"))
            partial.rename(folder)
        else:
            build_data["force_include"][str(built)] = folder.relative_to(_ROOT).as_posix()
            build_data["pure_python"] = False
            build_data["infer_tag"] = True

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _compile(scratch: Path) -> None:
    from mypyc.build import mypycify
    from setuptools import Distribution

    extensions = mypycify(
        _MYPY_FLAGS + _EXTENSIONS["sources_to_compile"](),
        opt_level="2",
        debug_level="0",
        group_name="chaindec",
        target_dir=str(scratch / "c"),
    )
    for extension in extensions:
        extension.extra_compile_args = [
            *extension.extra_compile_args,
            *_EXACT_FLOATS,
            *_DIRECT_CALLS,
        ]
    build = Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
    build.build_lib = str(scratch / "lib")
    build.build_temp = str(scratch / "objects")
    build.parallel = os.cpu_count()
    build.ensure_finalized()
    build.run()


if __name__ == "__main__":
    _compile(Path(sys.argv[1]))
