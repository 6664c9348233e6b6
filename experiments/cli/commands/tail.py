"""`simq tail`."""

from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.output import progress_bar, show

Method = Annotated[
    str | None,
    typer.Option(
        "--method", help="The solver for the exact constants; by default the cheapest, if it is quick."
    ),
]


def tail(
    context: typer.Context,
    model: options.ModelArgument,
    load: options.Load = None,
    wait_at: options.WaitAt = None,
    method: Method = None,
    engine: options.Engine = None,
    customers: options.Customers = None,
    replications: options.Replications = None,
    precision: options.Precision = None,
    max_customers: options.MaxCustomers = None,
    warmup: options.Warmup = "auto",
    confidence: options.Confidence = 0.95,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
    report: options.Report = None,
    figures: options.Figures = None,
) -> None:
    """Give the decay rates and tail constants, exact and estimated."""
    import experiments
    import simq

    with progress_bar("Simulating") as progress:
        analysis = experiments.tail(
            simq.load(model, load=load),
            wait_at=options.times(wait_at),
            method=method,
            engine=engine,
            customers=customers,
            replications=replications,
            precision=precision,
            max_customers=max_customers,
            warmup=options.warmup_length(warmup),
            confidence=confidence,
            seed=seed,
            jobs=jobs,
            progress=progress,
        )
    show(context, analysis, as_json=as_json, report=report, figures=figures)
