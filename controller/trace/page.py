"""An audit as one page, with no script and nothing to fetch."""

import math
from html import escape

from controller.release import VERSION
from controller.trace import words
from controller.trace.tally import Stretch
from controller.trace.verdict import ERRORS, Judgement

_MOST_BARS = 120
_STYLE = """
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 50rem; margin: 1.5rem auto; padding: 0 1rem;
  color: #1c2330; background: #fff; overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { margin-top: 2.5rem } h3 { font-size: 1.05rem; margin: 1.4rem 0 .3rem }
h2, h3 { break-after: avoid } figure, tr, .verdict { break-inside: avoid }
table { width: 100%; border-collapse: collapse }
th { text-align: left; font-weight: normal; color: #455; width: 38%; padding-right: 1rem }
th, td { vertical-align: top; border-top: 1px solid #e6eaee }
.verdict { padding: .7rem 1rem; border-left: 6px solid #2a7f4f; background: #eef6f1 }
.verdict.over { border-color: #c22; background: #fbeeee }
.verdict.unknown { border-color: #b80; background: #fbf6e8 } .verdict a { color: inherit }
figure { margin: 1.2rem 0; display: grid; grid-template-columns: auto 1fr; gap: .3rem .4rem }
figcaption { grid-column: 1 / 3 } svg { width: 100%; height: 11rem; border: 1px solid #ccd }
.y, .x { display: flex; justify-content: space-between; font-size: 13px; color: #455 }
.y { flex-direction: column; text-align: right; line-height: 1; min-width: 2.4rem }
.x { grid-column: 2 } svg * { vector-effect: non-scaling-stroke }
.bar { fill: #b9d0ee } .band { fill: #1f5fb0; opacity: .18 } .silence { fill: #888; opacity: .25 }
.mean { stroke: #1f5fb0; stroke-width: 3 } .mean.over { stroke: #c22 }
.budget { stroke: #000; stroke-width: 2; stroke-dasharray: 6 4 } .grid { stroke: #dde }
.change { stroke: #555; stroke-dasharray: 2 3 } .gap { stroke: #e08a00; stroke-width: 3 }
"""


class _Plot:
    """Shares against the time on air. Its labels are HTML, so they keep their size on a phone."""

    def __init__(self, judged: Judgement, highest: float) -> None:
        self._audit = judged.audit
        self._top = min(math.ceil(max(highest, 0.01) * 50) / 50, 1.0)
        self._shapes: list[str] = []
        self.level("grid", 0.0, self._audit.whole.seconds, self._top / 2)

    def box(self, kind: str, start: float, end: float, low: float, high: float) -> None:
        across = f'x="{self._x(start)}" width="{self._x(end - start)}"'
        down = f'y="{self._y(high)}" height="{self._y(low) - self._y(high):.2f}"'
        self._shapes.append(f'<rect class="{kind}" {across} {down}/>')

    def level(self, kind: str, start: float, end: float, share: float) -> None:
        path = f"M{self._x(start)} {self._y(share)}H{self._x(end)}"
        self._shapes.append(f'<path class="{kind}" d="{path}"/>')

    def figure(self, caption: str) -> str:
        audit = self._audit
        for start, end in audit.silences:
            self.box("silence", start, end, 0.0, 1.0)
        marks = {("change", note.second) for note in audit.events.latest if note.kind == "settings"}
        marks |= {("gap", note.second) for note in audit.gaps.latest}
        for kind, second in sorted(marks):
            self._shapes.append(f'<path class="{kind}" d="M{self._x(second)} 0V100"/>')
        shares = "".join(f"<span>{self._top * half / 2:.0%}</span>" for half in (2, 1, 0))
        seconds = audit.whole.seconds
        return (
            f'<figure><figcaption>{caption}</figcaption><div class="y">{shares}</div>'
            '<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img">'
            f'{"".join(self._shapes)}</svg><div class="x"><span>0 s</span>'
            f"<span>{seconds / 2:,.1f} s on air</span><span>{seconds:,.1f} s</span></div></figure>"
        )

    def _x(self, second: float) -> float:
        return round(100 * second / self._audit.whole.seconds, 3)

    def _y(self, share: float) -> float:
        return round(100 * (1 - min(max(share / self._top, 0), 1)), 2)


def page(judgements: list[Judgement]) -> str:
    used = words.worst_first(judgements)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Was the channel's owner protected?</title><style>{_STYLE}</style>",
        "<h1>Was the channel's owner protected?</h1>",
    ]
    for index, judged in enumerate(used):
        name = f'<a href="#link{index}"><b>Link {_text(judged.audit.link)}.</b></a>'
        parts.append(
            f'<p class="verdict {judged.verdict}">{name} {_text(words.sentence(judged))}</p>'
        )
    if not used:
        parts.append('<p class="verdict unknown">It is unknown, since the span holds no slot.</p>')
    parts += [f"<p>{words.TERMS}</p>", f"<p>{words.METHOD}</p>"]
    for index, judged in enumerate(used):
        parts.append(f'<h2 id="link{index}">Link {_text(judged.audit.link)}</h2>')
        parts += _details(judged)
    if unused := [each.audit.link for each in judgements if not each.is_in_use]:
        parts.append(f"<p>Links that were not in use: {_text(', '.join(unused))}.</p>")
    parts.append(f"<p><small>Written by chaindec {VERSION}.</small></p></html>\n")
    return "\n".join(parts)


def _text(text: str) -> str:
    return escape(words.printable(text))


def _details(judged: Judgement) -> list[str]:
    parts = _plots(judged) if judged.audit.whole.slots else []
    for title, rows in words.sections(judged, most_notes=1000):
        cells = "".join(f"<tr><th>{_text(a)}</th><td>{_text(b)}</td></tr>" for a, b in rows)
        parts.append(f"<h3>{title}</h3><table>{cells}</table>")
    return parts


def _plots(judged: Judgement) -> list[str]:
    audit = judged.audit
    each = math.ceil(len(audit.seconds) / _MOST_BARS)
    bars = [
        Stretch.of_all(audit.seconds[at : at + each]) for at in range(0, len(audit.seconds), each)
    ]
    losses = [loss.value if (loss := bar.loss(judged.cost)) else 0.0 for bar in bars]
    duties = [bar.sent / max(bar.slots, 1) for bar in bars]
    budgets = [period.budget for period in audit.periods]
    loss_plot = _Plot(judged, 1.1 * max(*losses, *budgets))
    duty_plot = _Plot(judged, 1.1 * max(duties))
    second = 0.0
    for bar, share, duty in zip(bars, losses, duties, strict=True):
        loss_plot.box("bar", second, second + bar.seconds, 0.0, share)
        duty_plot.box("bar", second, second + bar.seconds, 0.0, duty)
        second += bar.seconds
    second = 0.0
    for period in audit.periods:
        end = second + period.stretch.seconds
        if loss := period.stretch.loss(judged.cost):
            margin = ERRORS * loss.error
            loss_plot.box("band", second, end, loss.value - margin, loss.value + margin)
            loss_plot.level(f"mean {judged.of_period(period)}", second, end, loss.value)
        loss_plot.level("budget", second, end, period.budget)
        second = end
    return [
        loss_plot.figure(
            "<b>The owner's loss.</b> The black dashes are the budget. The solid line is the mean "
            "loss under that budget, with two standard errors shaded; it is red if it is over. "
            f"A bar is {bars[0].seconds:,.3g} s."
        ),
        duty_plot.figure(
            "<b>The share of the slots in which the radio sent.</b> In both plots a silence is "
            "grey, a change of settings is a dotted line, and a gap in the evidence is orange."
        ),
    ]
