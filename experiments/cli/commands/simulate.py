"""`simq simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.output import progress_bar, show

Events = Annotated[Path | None, typer.Option(metavar="FILE", help="Write one CSV row for each customer.")]


def simulate(
    context: typer.Context,
    model: options.ModelArgument,
    load: options.Load = None,
    wait_at: options.WaitAt = None,
    events: Events = None,
    engine: options.Engine = None,
    customers: options.Customers = None,
    replications: options.Replications = None,
    precision: options.Precision = None,
    precision_on: options.PrecisionOn = None,
    max_customers: options.MaxCustomers = None,
    warmup: options.Warmup = "auto",
    confidence: options.Confidence = 0.95,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
    report: options.Report = None,
    figures: options.Figures = None,
) -> None:
    """Estimate the steady state, with confidence intervals."""
    import simq

    with progress_bar("Simulating") as progress:
        simulation = simq.simulate(
            simq.load(model, load=load),
            wait_at=options.times(wait_at),
            events=events,
            engine=engine,
            customers=customers,
            replications=replications,
            precision=precision,
            precision_on=options.words(precision_on),
            max_customers=max_customers,
            warmup=options.warmup_length(warmup),
            confidence=confidence,
            seed=seed,
            jobs=jobs,
            progress=progress,
        )
    show(context, simulation, as_json=as_json, report=report, figures=figures)
