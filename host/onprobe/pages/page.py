"""A page that sections add to. All text is escaped here, and all that could grow is cut here."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from importlib.resources import files
from itertools import groupby
from typing import TYPE_CHECKING, Literal

from onprobe.pages.drawing import INCHES, new_figure, svg
from onprobe.pages.wording import legible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS, MOST_COLUMNS, MOST_FINDINGS, LONGEST_CELL, LONGEST_TEXT = 60, 14, 20, 400, 1500
LEVELS = {"bad": "✕", "doubt": "!", "good": "✓", "note": "i"}  # the gravest comes first
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    axes: "Axes"
    wide: bool = False


class Page:
    def __init__(self, title: str) -> None:
        self.title = title
        self._findings: list[tuple[str, str, str]] = []
        self._parts: list[str | Plot] = []

    @property
    def plots(self) -> list[Plot]:
        return [part for part in self._parts if isinstance(part, Plot)]

    def finding(self, level: Literal["bad", "doubt", "good", "note"], headline: str, text: str) -> None:
        """Part of the verdict, which stands at the top whenever it is added."""
        self._findings.append((level, headline, text))

    def heading(self, text: str) -> None:
        self._parts.append(_element("h2", text))

    def text(self, text: str) -> None:
        self._parts.append(_element("p", text))

    def plot(self, title: str, x: str, y: str, caption: str, wide: float = 0) -> "Axes":
        """Axes to draw on. `x` and `y` are their labels; what is drawn with a `label` gets a legend.

        A plot as wide as the page gives its height, in inches, as `wide`.
        """
        axes = self._new_axes()
        if wide:
            axes.figure.figure.set_size_inches(2 * INCHES[0], wide)
        axes.set(xlabel=x, ylabel=y)
        self._parts.append(Plot(title, caption, axes, bool(wide)))
        return axes

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
        """The first columns hold text, and the rest numbers."""

        def row(tag: str, cells: Sequence[str]) -> str:
            kinds = ("" if at < text_columns else ' class="n"' for at in range(MOST_COLUMNS))
            shown = (
                _element(tag, cell, kind, LONGEST_CELL) for cell, kind in zip(cells, kinds, strict=False)
            )
            return f"<tr>{''.join(shown)}</tr>\n"

        head = f"<thead>{row('th', header)}</thead>" if header else ""
        body = "".join(row("td", cells) for cells in rows[:MOST_ROWS])
        self._parts.append(f'<div class="table"><table>{head}<tbody>{body}</tbody></table></div>')
        for count, most, what in ((len(rows), MOST_ROWS, "rows"), (len(header), MOST_COLUMNS, "columns")):
            if count > most:
                self.text(f"These are the first {most} of {count:,} {what}.")

    def html(self) -> str:
        style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
        lines = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _element("title", self.title),
            f"<style>\n{style}</style>\n</head>\n<body>",
            _element("h1", self.title),
            *self._verdict(),
            *self._body(),
            _element("footer", f"Made by onprobe {version('onprobe')}"),
            "</body>\n</html>\n",
        ]
        return "\n".join(lines)

    def _new_axes(self) -> "Axes":
        return new_figure().add_subplot()

    def _verdict(self) -> Iterable[str]:
        findings = sorted(self._findings, key=lambda finding: list(LEVELS).index(finding[0]))
        for level, headline, text in findings[:MOST_FINDINGS]:
            words = f"<p>{_element('strong', headline)} {_element('span', text)}</p>"
            yield f'<div class="finding {level}"><i aria-hidden="true">{LEVELS[level]}</i>{words}</div>'
        if len(findings) > MOST_FINDINGS:
            yield _element("p", f"{len(findings) - MOST_FINDINGS} more findings, none graver, are left out.")

    def _body(self) -> Iterable[str]:
        for are_plots, run in groupby(enumerate(self._parts), lambda pair: isinstance(pair[1], Plot)):
            parts = [_figure(part, place) if isinstance(part, Plot) else part for place, part in run]
            yield from ['<div class="plots">', *parts, "</div>"] if are_plots else parts


def _figure(plot: Plot, place: int) -> str:
    parts = _element("h3", plot.title), svg(plot.axes, place), _element("figcaption", plot.caption)
    return ('<figure class="wide">' if plot.wide else "<figure>") + "".join(parts) + "</figure>"


def _element(tag: str, text: str, attributes: str = "", most: int = LONGEST_TEXT) -> str:
    return f"<{tag}{attributes}>{escape(legible(text, most))}</{tag}>"
