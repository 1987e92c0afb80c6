"""`chaindec export`: the files that users copy into their own projects."""

from pathlib import Path

from controller.core.errors import MalformedError

_PACKAGE = Path(__file__).parent.parent
# The wheel carries a copy of the checkout's folder.
_DEPLOY = _PACKAGE / "_deploy" if (_PACKAGE / "_deploy").is_dir() else _PACKAGE.parent / "deploy"

KITS = {
    "c": ("c/*.h", "c/*.c"),
    "gnuradio": ("gnuradio/*.py", "gnuradio/*.yml", "gnuradio/*.grc"),
    "dashboard": ("grafana/dashboards/*.json", "prometheus/alerts.yml"),
    "policy": ("policy/*.py",),
    "settings": ("*.toml",),
}


def export(kit: str, folder: Path) -> list[Path]:
    """Nothing is written if that would replace a file that differs."""
    if kit not in KITS:
        raise MalformedError(f"what to export is one of {', '.join(KITS)}")
    sources = [path for pattern in KITS[kit] for path in sorted(_DEPLOY.glob(pattern))]
    contents = {folder / source.name: source.read_bytes() for source in sources}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise MalformedError(f"{path} exists and differs; move it, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
    return list(contents)
