"""An audit as one page, with no script and nothing to fetch."""

import math
from html import escape

from controller.release import VERSION
from controller.trace import words
from controller.trace.verdict import ERRORS, WORST_FIRST, Judgement, Ruling
from controller.wire.printable import printable

_MOST_ROWS = 200
_THINNEST = 0.4  # of a stretch on the timeline, in percent, so that a moment's fault shows
_STYLE = """
:root { color-scheme: light; --page: #fff; --text: #1c2330; --muted: #4a5666; --grid: #dde2e9;
  --line: #1f5fb0; --good: #2a7f4f; --bad: #c22; --doubt: #b87700 }
@media screen and (prefers-color-scheme: dark) {
  :root { color-scheme: dark; --page: #11151b; --text: #e6ebf2; --muted: #a3aebd; --grid: #2f3845;
    --line: #6aa8ff; --good: #52c78d; --bad: #ff7d75; --doubt: #f0b440 } }
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 50rem; margin: 1.5rem auto; padding: 0 1rem;
  color: var(--text); background: var(--page); overflow-wrap: anywhere }
@media print { body { font-size: 13px } }
h1 { font-size: 1.5rem } h2 { margin-top: 2.5rem } h3 { font-size: 1.05rem; margin: 1.4rem 0 .3rem }
h2, h3 { break-after: avoid } figure, tr, .verdict { break-inside: avoid }
table { width: 100%; border-collapse: collapse } ul { margin: 0; padding-left: 1.2rem }
th { text-align: left; font-weight: normal; color: var(--muted); width: 38%; padding-right: 1rem }
th, td { vertical-align: top } tr { border-top: 1px solid var(--grid) }
@media (max-width: 30rem) { th, td { display: block; width: auto } }
.within, .at { --mood: var(--good) } .over { --mood: var(--bad) } .unknown { --mood: var(--doubt) }
.verdict { padding: .7rem 1rem; border-left: 6px solid var(--mood);
  background: color-mix(in srgb, var(--mood) 10%, transparent) } .verdict a { color: inherit }
figure { margin: 1.2rem 0; display: grid; grid-template-columns: 2.6rem 1fr; gap: .3rem .4rem }
figcaption { grid-column: 1 / 3 } svg * { vector-effect: non-scaling-stroke }
svg { width: 100%; height: 11rem; border: 1px solid var(--grid) } .timeline svg { height: 2rem }
.y, .x { display: flex; justify-content: space-between; font-size: 13px; color: var(--muted) }
.y { flex-direction: column; text-align: right; line-height: 1 } .x { grid-column: 2; gap: 1rem }
.x :last-child { text-align: right }
.stretch { fill: var(--mood); stroke: var(--page) } .stretch.idle { opacity: .35 }
.stretch.over, .stretch.unknown { stroke: none }
.bar { fill: var(--line); opacity: .3 } .band { fill: var(--line); opacity: .25 }
.mean { stroke: var(--mood); stroke-width: 3 } .grid { stroke: var(--grid) }
.budget { stroke: var(--text); stroke-width: 2; stroke-dasharray: 6 4 }
"""


class _Plot:
    """Shares against the clock. Its labels are HTML, so they keep their size on a phone."""

    def __init__(self, judged: Judgement, highest: float | None = None) -> None:
        """Without a highest share it has no scale."""
        used = [each for each in judged.stretches if each.period is not None]
        self._start = min(each.start for each in used)
        self._end = max(max(each.end for each in used), self._start + 1e-3)
        self._top = 1.0
        self._shapes: list[str] = []
        self._scale = ""
        if highest is not None:
            self._top = min(math.ceil(max(1.1 * highest, 0.01) * 50) / 50, 1.0)
            self._scale = "".join(f"<span>{self._top * half / 2:.0%}</span>" for half in (2, 1, 0))
            self.level("grid", self._start, self._end, self._top / 2)

    def box(self, kind: str, start: float, end: float, low: float, high: float) -> None:
        left = min(self._x(start), 100 - _THINNEST)
        across = f'x="{left}" width="{max(self._x(end) - left, _THINNEST):.3f}"'
        down = f'y="{self._y(high)}" height="{self._y(low) - self._y(high):.2f}"'
        self._shapes.append(f'<rect class="{kind}" {across} {down}/>')

    def level(self, kind: str, start: float, end: float, share: float) -> None:
        path = f"M{self._x(start)} {self._y(share)}H{self._x(end)}"
        self._shapes.append(f'<path class="{kind}" d="{path}"/>')

    def figure(self, title: str, caption: str) -> str:
        return (
            f'<figure class="{"plot" if self._scale else "timeline"}">'
            f'<figcaption><b>{title}.</b> {caption}</figcaption><div class="y">{self._scale}</div>'
            '<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" '
            f'aria-label="{title}">{"".join(self._shapes)}</svg>'
            f'<div class="x"><span>{words.when(self._start)}</span>'
            f"<span>{words.when(self._end)}</span></div></figure>"
        )

    def _x(self, time: float) -> float:
        return round(100 * min(max((time - self._start) / (self._end - self._start), 0), 1), 3)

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
            f'<p class="verdict {judged.verdict}">{name} {_text(words.summary(judged))}</p>'
        )
    if not used:
        parts.append('<p class="verdict unknown">It is unknown, since the span holds no slot.</p>')
    parts.append(f"<p>{words.TERMS}</p>")
    for index, judged in enumerate(used):
        parts.append(f'<h2 id="link{index}">Link {_text(judged.audit.link)}</h2>')
        parts += _details(judged)
    parts.append(f"<h2>How this was judged</h2><p>{words.METHOD}</p>")
    if unused := [each.audit.link for each in judgements if not each.is_in_use]:
        parts.append(f"<p>Links that were not in use: {_text(', '.join(unused))}.</p>")
    parts.append(f"<p><small>Written by chaindec {VERSION}.</small></p></html>\n")
    return "\n".join(parts)


def _text(text: str) -> str:
    return escape(printable(text))


def _details(judged: Judgement) -> list[str]:
    parts = [_timeline(judged), _losses(judged), _duties(judged)] if judged.periods else []
    for title, rows in words.sections(judged, _MOST_ROWS):
        if any(name for name, _ in rows):
            cells = "".join(f"<tr><th>{_text(a)}</th><td>{_text(b)}</td></tr>" for a, b in rows)
            parts.append(f"<h3>{title}</h3><table>{cells}</table>")
        else:
            items = "".join(f"<li>{_text(text)}</li>" for _, text in rows)
            parts.append(f"<h3>{title}</h3><ul>{items}</ul>")
    return parts


def _timeline(judged: Judgement) -> str:
    plot = _Plot(judged)
    verdicts = {stretch: judged.of_stretch(stretch).verdict for stretch in judged.stretches}
    for stretch in sorted(verdicts, key=lambda each: -WORST_FIRST.index(verdicts[each])):
        is_idle = not stretch.faults and (stretch.period is None or stretch.is_silenced)
        kind = f"stretch {verdicts[stretch]}{' idle' if is_idle else ''}"
        plot.box(kind, stretch.start, stretch.end, 0.0, 1.0)
    return plot.figure(
        "The verdict over time",
        "Green is protected, and pale green a stop or a silence. Amber is unknown, and red is not "
        "protected. The first table below says the same in words.",
    )


def _losses(judged: Judgement) -> str:
    losses = [(bar, loss.value) for bar in judged.bars if (loss := judged.loss_of(bar))]
    periods = [each for each in judged.periods if each.budget < 1.0]
    if not (losses and periods):
        return ""
    plot = _Plot(judged, max(*(loss for _, loss in losses), *(each.budget for each in periods)))
    for bar, share in losses:
        plot.box("bar", bar.start, bar.end, 0.0, share)
    for period in periods:
        start = period.tally.start
        end = period.tally.end
        if loss := period.loss:
            margin = ERRORS * loss.error
            plot.box("band", start, end, loss.value - margin, loss.value + margin)
            plot.level(f"mean {Ruling.of(period.faults).verdict}", start, end, loss.value)
        plot.level("budget", start, end, period.budget)
    return plot.figure(
        "The owner&#x27;s loss",
        "The dashes are the budget. The solid line is the mean loss, with its range shaded. "
        "A single bar may pass the budget, partly by chance.",
    )


def _duties(judged: Judgement) -> str:
    duties = [(bar, bar.sent / max(bar.slots, 1)) for bar in judged.bars]
    plot = _Plot(judged, max((duty for _, duty in duties), default=0.0))
    for bar, duty in duties:
        plot.box("bar", bar.start, bar.end, 0.0, duty)
    return plot.figure("The share of the slots in which the radio sent", "")
