"""`simq staff`."""

from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.output import ExitStatus, progress_bar, show

Targets = Annotated[
    list[str],
    typer.Option(
        "--target", metavar="TARGET", help="As 'mean_wait<=0.5' or 'P(W>2)<=20%'; repeat for several."
    ),
]
Group = Annotated[
    str | None, typer.Option("--group", metavar="NAME", help="The group to size, by name or position from 1.")
]
MinServers = Annotated[
    int | None,
    typer.Option(
        "--min-servers", parser=options.whole_number, metavar="N", help="The least count to consider."
    ),
]
MaxServers = Annotated[
    int | None,
    typer.Option("--max-servers", parser=options.whole_number, metavar="N", help="Search up to this count."),
]
EverySize = Annotated[bool, typer.Option("--every-size", help="Try every count in turn; take no strides.")]
Method = Annotated[
    str | None,
    typer.Option("--method", help="A solver, or `simulation`; by default exact wherever a solver applies."),
]


def staff(
    context: typer.Context,
    model: options.ModelArgument,
    targets: Targets,
    load: options.Load = None,
    group: Group = None,
    min_servers: MinServers = None,
    max_servers: MaxServers = None,
    every_size: EverySize = False,
    method: Method = None,
    engine: options.Engine = None,
    customers: options.Customers = None,
    replications: options.Replications = None,
    precision: options.Precision = None,
    warmup: options.Warmup = "auto",
    confidence: options.Confidence = 0.95,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
    report: options.Report = None,
    figures: options.Figures = None,
) -> None:
    """Find the fewest servers that meet targets."""
    import experiments
    import simq

    with progress_bar("Trying sizes") as progress:
        staffing = experiments.staff(
            simq.load(model, load=load),
            targets,
            group=group,
            min_servers=min_servers,
            max_servers=max_servers,
            every_size=every_size,
            method=method,
            engine=engine,
            customers=customers,
            replications=replications,
            precision=precision,
            warmup=options.warmup_length(warmup),
            confidence=confidence,
            seed=seed,
            jobs=jobs,
            progress=progress,
        )
    try:
        show(context, staffing, as_json=as_json, report=report, figures=figures)
    except typer.Exit:
        if staffing.servers is None and not staffing.undecided:
            raise typer.Exit(ExitStatus.REFUSED) from None
        raise
