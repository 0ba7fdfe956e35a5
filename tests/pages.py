"""Read a report as a browser would, without one."""

from html.parser import HTMLParser

from onprobe.pages.drawing import styled
from onprobe.reporting.contents import page_of

FORBIDDEN = {"script", "link", "iframe", "object", "embed", "foreignobject", "img", "a", "b"}
LONGEST_CAPTION = 66  # one line under a plot


class Parsed(HTMLParser):
    """`texts` has the text of each kind of element. Anything that could run or fetch fails the test."""

    def __init__(self, path):
        super().__init__()
        self.texts, self._tag, self._ids = {}, "", set()
        self.feed(path.read_text(encoding="utf-8"))
        self.verdict = " ".join(self.texts["strong"])
        for caption in self.texts.get("figcaption", []):
            assert len(caption) <= LONGEST_CAPTION, caption
        assert not any("url(" in style or "@import" in style for style in self.texts["style"])

    def handle_starttag(self, tag, attributes):
        assert tag not in FORBIDDEN
        self._tag = tag
        for name, value in attributes:
            assert not name.startswith("on") and "://" not in value
            if name.endswith(("href", "src")):
                assert value.startswith(("#", "data:image/png;"))
            if name == "id":
                assert value not in self._ids
                self._ids.add(value)

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self._tag, []).append(data)


def plots(source, **options):
    """The axes of each title, not rendered. Where a title repeats, the first."""
    with styled():
        found = page_of(source, **options).plots
    for plot in found:
        assert plot.axes.get_xlabel() and plot.axes.get_ylabel() and plot.axes.has_data(), plot.title
        assert 0 < len(plot.caption) <= LONGEST_CAPTION, plot.caption
    return {plot.title: plot.axes for plot in reversed(found)}


def series(axes, label):
    return next(line for line in axes.lines if line.get_label().startswith(label)).get_xydata().T
