"""Arguments and flags that several commands share, so that each is spelled and parsed once."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.reports.targets import check_figure_folder, check_page_path
from simq.errors import InputError


def whole_number(text: str) -> int:
    """An integer, also when written as 1e6."""
    try:
        return int(text)
    except ValueError:
        pass
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number such as 5000 or 1e6.")


def words(texts: list[str] | None) -> list[str]:
    """The values of a flag that may be repeated, each a comma-separated list."""
    return [part.strip() for text in texts or () for part in text.split(",")]


def times(texts: list[str] | None) -> list[float]:
    """The values of `--wait-at`."""
    parts = words(texts)
    try:
        return [float(part) for part in parts]
    except ValueError:
        raise InputError(f"`--wait-at` takes times such as 1,5,10; not {','.join(parts)!r}.") from None


def warmup_length(text: str) -> int | str:
    """The value of `--warmup`."""
    if text.strip().lower() == "auto":
        return "auto"
    try:
        return whole_number(text)
    except typer.BadParameter:
        raise InputError(f"`--warmup` takes a number of arrivals or `auto`, not {text!r}.") from None


def _source(context: typer.Context, source: str) -> str:
    context.obj.source = source
    return source


def _load(context: typer.Context, load: float | None) -> float | None:
    context.obj.load = load
    return load


# Paths are checked as they are parsed, so that a typo does not cost a long run.
def _page(path: Path | None) -> Path | None:
    return path and check_page_path(path)


def _folder(path: Path | None) -> Path | None:
    return path and check_figure_folder(path)


ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", callback=_source, help="A TOML or JSON model file, or shorthand such as M/E5/3."
    ),
]
Load = Annotated[
    float | None,
    typer.Option(
        "--load", callback=_load, help="Offered load: needed with shorthand; rescales a file's arrivals."
    ),
]
Method = Annotated[
    str | None, typer.Option("--method", help="The solver; by default the cheapest exact one.")
]
WaitAt = Annotated[
    list[str] | None, typer.Option("--wait-at", metavar="T,T,...", help="Give P(W > t) at these times.")
]

Engine = Annotated[
    str | None,
    typer.Option(
        "--engine", metavar="simpy|compiled", help="By default compiled, wherever it supports the model."
    ),
]
Customers = Annotated[
    int | None,
    typer.Option(
        "--customers", parser=whole_number, metavar="N", help="Measured arrivals per replication, as 1e6."
    ),
]
Replications = Annotated[
    int | None,
    typer.Option(
        "--replications", parser=whole_number, metavar="R", help="Independent runs; 1 uses batch means."
    ),
]
Precision = Annotated[
    float | None, typer.Option("--precision", help="Run until this relative half-width is reached, as 0.01.")
]
PrecisionOn = Annotated[
    list[str] | None,
    typer.Option("--precision-on", metavar="METRIC,...", help="The metrics that must reach the precision."),
]
MaxCustomers = Annotated[
    int | None,
    typer.Option(
        "--max-customers", parser=whole_number, metavar="N", help="The budget of an automatic run, in all."
    ),
]
Warmup = Annotated[str, typer.Option("--warmup", metavar="N|auto", help="Arrivals discarded from each run.")]
Seed = Annotated[
    int | None, typer.Option("--seed", metavar="S", help="By default one is drawn and reported.")
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", metavar="J", help="Workers; results do not depend on it.")
]
Confidence = Annotated[float, typer.Option("--confidence", help="The level of the intervals.")]

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
Report = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", callback=_page, help="Write a self-contained page."),
]
Figures = Annotated[
    Path | None,
    typer.Option("--figures", metavar="FOLDER", callback=_folder, help="Save each plot as PNG, SVG and PDF."),
]
