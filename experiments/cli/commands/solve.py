"""`simq solve`."""

import typer

from experiments.cli import options
from experiments.cli.output import show


def solve(
    context: typer.Context,
    model: options.ModelArgument,
    load: options.Load = None,
    method: options.Method = None,
    wait_at: options.WaitAt = None,
    as_json: options.Json = False,
    report: options.Report = None,
    figures: options.Figures = None,
) -> None:
    """Compute the exact steady state."""
    import analytic
    import simq

    solution = analytic.solve(simq.load(model, load=load), method=method, wait_at=options.times(wait_at))
    show(context, solution, as_json=as_json, report=report, figures=figures)
