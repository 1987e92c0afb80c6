"""An audit as one page, with no script and nothing to fetch."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from controller.trace import findings
from controller.trace.audit import Audit
from controller.trace.tally import Stretch
from controller.trace.tracer import RELEASE

_WIDTH, _HEIGHT, _LEFT, _BELOW = 760, 170, 44, 22
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 48rem; margin: 2rem auto; padding: 0 1rem;
  color: #1c2330; background: #fff }
h2 { font-size: 1.05rem; margin: 1.6rem 0 .3rem } h1 { overflow-wrap: anywhere }
th { text-align: left; font-weight: normal; color: #566; padding-right: 1.5rem;
  vertical-align: top }
.verdict { padding: .7rem 1rem; border-left: 5px solid #2a7f4f; background: #f2f5f7 }
.over { border-color: #c22 } .unknown { border-color: #888 }
svg { width: 100%; font-size: 12px } text { fill: #566 } figure { margin: 1.2rem 0 }
.grid { stroke: #dde } .bar { fill: #7fa7d9 } .band { fill: #d5e2f3 }
.line { stroke: #1f5fb0; fill: none; stroke-width: 2 }
.budget { stroke: #c22; fill: none; stroke-width: 1.5; stroke-dasharray: 6 4 }
"""


class _Plot:
    """Shares against time."""

    def __init__(self, whole: Stretch, highest: float) -> None:
        self._start, self._span = whole.start, max(whole.end - whole.start, 1e-3)
        self._top = min(math.ceil(max(highest, 0.01) * 25) / 25, 1.0)
        self._shapes = [
            f'<path class="grid" d="M{_LEFT} {self._y(share)}H{_WIDTH}"/>'
            f'<text x="{_LEFT - 6}" y="{self._y(share) + 4}" text-anchor="end">{share:.0%}</text>'
            for share in (self._top * quarter / 4 for quarter in range(5))
        ]
        for x, anchor, time in ((_LEFT, "start", whole.start), (_WIDTH, "end", whole.end)):
            place = f'x="{x}" y="{_HEIGHT - 4}" text-anchor="{anchor}"'
            self._shapes.append(f"<text {place}>{findings.when(time)}</text>")

    def bar(self, stretch: Stretch, share: float) -> None:
        left, right = stretch.start, stretch.end
        self.shape("bar", [(left, 0), (left, share), (right, share), (right, 0)])

    def shape(self, kind: str, points: Iterable[tuple[float, float]]) -> None:
        places = " ".join(f"{self._x(time)},{self._y(share)}" for time, share in points)
        self._shapes.append(f'<polyline class="{kind}" points="{places}"/>')

    def figure(self, caption: str) -> str:
        svg = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img">{"".join(self._shapes)}</svg>'
        return f"<figure><figcaption>{caption}</figcaption>{svg}</figure>"

    def _x(self, time: float) -> float:
        return round(_LEFT + (time - self._start) / self._span * (_WIDTH - _LEFT), 1)

    def _y(self, share: float) -> float:
        return round(8 + (1 - min(max(share / self._top, 0), 1)) * (_HEIGHT - _BELOW - 8), 1)


def page(audits: Sequence[Audit]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Was the channel's owner protected?</title><style>{_STYLE}</style>"
        f"{''.join(map(_link, audits))}"
        f"<p><small>Written by chaindec {RELEASE}.</small></p></html>\n"
    )


def _link(audit: Audit) -> str:
    parts = [
        f"<h1>Audit of the link {escape(audit.link)}</h1>",
        f'<p class="verdict {findings.verdict(audit)}">{findings.headline(audit)}</p>',
        f"<p>{findings.method(audit)}</p>",
        *(_plots(audit) if audit.whole.slots else ()),
    ]
    for title, rows in findings.sections(audit, most_notes=1000):
        cells = "".join(f"<tr><th>{escape(a)}</th><td>{escape(b)}</td></tr>" for a, b in rows)
        parts.append(f"<h2>{title}</h2><table>{cells}</table>")
    return "\n".join(parts)


def _plots(audit: Audit) -> list[str]:
    points, whole, each = audit.series.points, audit.whole, f"{audit.series.seconds:,.0f} s"
    budgets = [(time, b) for b, stretch in audit.periods for time in (stretch.start, stretch.end)]
    most = max(budget for _, budget in budgets)
    so_far, sums = Stretch(), []
    loss = _Plot(whole, max(most, *(point.loss or 0.0 for point in points)) * 1.05)
    on_air = _Plot(whole, max(point.sent / max(point.slots, 1) for point in points))
    for point in points:
        loss.bar(point, point.loss or 0.0)
        on_air.bar(point, point.sent / max(point.slots, 1))
        so_far.add(point)
        allowed = so_far.share(so_far.allowed) or 0.0
        sums.append((point.end, so_far.loss or 0.0, 2 * (so_far.error or 0.0), allowed))
    loss.shape("budget", budgets)
    total = _Plot(whole, 1.6 * max(most, whole.loss or 0.0))
    upper = [(time, share + margin) for time, share, margin, _ in sums]
    total.shape("band", upper + [(time, share - margin) for time, share, margin, _ in sums[::-1]])
    total.shape("line", ((time, share) for time, share, _, _ in sums))
    total.shape("budget", ((time, allowed) for time, _, _, allowed in sums))
    return [
        total.figure("The PU's loss so far, with two standard errors. The budget is dashed."),
        loss.figure(f"Its loss in each {each}."),
        on_air.figure(f"The share of slots in which the SU sent, in each {each}."),
    ]
