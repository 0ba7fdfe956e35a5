"""What is measured, and how it is shown."""

from dataclasses import dataclass

from onprobe.calibration.scores import format_columns


@dataclass
class Result:
    """`values` are the answers for one spectrum, so that a fast contender cannot be a wrong one."""

    contender: str
    size: int | None
    values: tuple[float, ...]
    predict_us: float | None = None
    frame_us: float | None = None
    batch_us: float | None = None
    memory_kb: float | None = None


def table(measured):
    """`measured` maps a case to its results, ours first. Each ratio is that contender's time over ours."""
    fields = {"predict_us": "spectrum µs", "frame_us": "frame µs", "batch_us": "batch µs each"}
    everything = [result for results in measured.values() for result in results]
    fields = {field: title for field, title in fields.items() if any(getattr(r, field) for r in everything)}
    rows = [
        [
            "case",
            "contender",
            *(cell for title in fields.values() for cell in (title, "ratio")),
            "peak KB",
            "bytes",
        ]
    ]
    for case, results in measured.items():
        for result in results:
            row = [case, result.contender]
            for field in fields:
                time, ours = getattr(result, field), getattr(results[0], field)
                row += [f"{time:,.1f}", f"{time / ours:.3g}"] if time else ["", ""]
            rows.append(
                row + [f"{number:,.0f}" if number else "" for number in (result.memory_kb, result.size)]
            )
    return format_columns(rows, text_columns=2)
