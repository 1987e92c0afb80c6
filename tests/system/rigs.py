from controller.radio.settings import ROLES


def arrived(rig):
    content = (rig.folder / "su-rx.out").read_bytes()
    assert (rig.folder / "in").read_bytes().startswith(content)
    return len(content)


def start(rig, names=("air", *ROLES)):
    for name in names:
        rig.start(name)


def assert_it_ends_whole(rig):
    assert rig.processes["su-tx"].wait(240) == 0, rig.last_words("su-tx")
    assert arrived(rig) == 40_000 and rig.processes["su-rx"].wait(60) == 0


def log_of(rig, name):
    return (rig.folder / f"{name}.log").read_text("utf-8")
