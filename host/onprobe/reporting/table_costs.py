"""What a table costs on a board."""

from onprobe.calibration import Calibration
from onprobe.compiler.boards import HEAPS, KB, RESERVE, fitting, heap_needed
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.compiling import draft, unfolded
from onprobe.compiler.costs import RUNTIME_BYTES, costs
from onprobe.errors import CheckFailed, InputError
from onprobe.pages import drawing
from onprobe.pages.page import Page
from onprobe.pages.wording import amount, listed
from onprobe_edge.image import Image
from onprobe_shared.flags import NO_SKILL

COMPILED, VALUE_ONLY = "compiled", "compiled with --value-only"


def calibration_costs(page: Page, calibration: Calibration) -> None:
    page.heading("On the board")
    tables, before = dict[str, bytes](), dict[str, bytes]()
    for name in (COMPILED, VALUE_ONLY) if calibration.limits else (COMPILED,):
        try:
            tables[name], _, before[name] = draft(calibration, name == VALUE_ONLY)
        except (CheckFailed, InputError) as error:
            page.text(f"It cannot be {name}: {error}")
            if name == COMPILED:
                page.finding("bad", "It does not compile for a probe.", f"The cause: {error}")
    if tables:
        _costs(page, {"before folding": before.get(COMPILED) or unfolded(calibration)}, tables)


def table_costs(page: Page, table: CompiledTable) -> None:
    page.heading("On the board")
    _costs(page, {}, {f"table {table.edge.id}": table.data})


def page_of(table: CompiledTable) -> Page:
    edge, about = table.edge, table.edge.description
    page = Page(f"Table for {listed(edge.targets)}")
    if Image(table.data).flags & NO_SKILL:
        page.finding("bad", "No skill: do not use this table.", "Every reading is flagged no_skill.")
    source = about.get("rmse_source", "cross-validated RMSE")
    for name, unit, rmse in zip(edge.targets, edge.units, about.get("rmse", []), strict=False):
        if rmse:
            page.finding("note", f"{name}:", f"{source} {amount(rmse, unit)}.")
    page.text(
        f"A table holds no spectra. The report of calibration {about.get('calibration')} has the plots."
    )
    table_costs(page, table)
    return page


def _costs(page: Page, for_comparison: dict[str, bytes], tables: dict[str, bytes]) -> None:
    rows = [
        [name, *(f"{count:,}" for count in vars(costs(data)).values())]
        for name, data in (for_comparison | tables).items()
    ]
    page.table(["", "operations", "size (bytes)", "RAM (bytes)", "multiplications"], rows)
    page.text(
        f"RAM is an estimate for a 32-bit board without ulab. A board needs {RUNTIME_BYTES:,} bytes more for "
        f"the runtime, a share for fragmentation, and {RESERVE:,} in reserve. No heap was measured on hardware."
    )
    boards, data = (
        sorted(set(HEAPS) - {"pi"}, key=lambda name: (HEAPS[name], name)),
        next(iter(tables.values())),
    )
    room = fitting(data)
    caption = "The table fits the blue boards" + ", and a Pi" * ("pi" in room) + "."
    page.text(f"It fits: {', '.join(room) or 'no known board'}.")
    page.text("A pale board that passes the line lacks flash, or the further heap that the service takes.")
    axes = page.plot("Which boards have room", "free heap (KB)", "board", caption)
    colours = [drawing.BLUE if name in room else drawing.PALE for name in boards]
    axes.barh(boards, [HEAPS[name] / KB for name in boards], color=colours, height=0.65, log=True)
    for (name, data), dash in zip(tables.items(), ("-", ":"), strict=False):
        label = f"{'value only' if name == VALUE_ONLY else 'needed'}: {heap_needed(data) / KB:,.0f} KB"
        axes.axvline(heap_needed(data) / KB, color="black", linestyle=dash, linewidth=1.1, label=label)
    axes.set_xlim(left=10)
    axes.margins(y=0.02)
    axes.tick_params(axis="y", labelsize=8.5, length=0)
