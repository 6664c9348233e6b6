"""What `experiments.staff` returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from experiments.staffing.search import NEIGHBOURS
from experiments.staffing.sizes import Size
from experiments.staffing.targets import Target
from experiments.studies import plots
from simq.model.queue import Model
from simq.results import style
from simq.results.base import Result, header, plain
from simq.results.interval import Interval
from simq.results.summary import Cell, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Staffing(Result):
    """The fewest servers of a group that meet the targets.

    Attributes:
        model: The model with that many; the one given if there is no answer.
        servers: The count of the group, or None if no size was shown to meet the targets.
        sizes: Every size that was tried, in order.
        exhaustive: Whether every stable size below the answer was tried.
        confidence: Of each simulated size's status; None, like `seed` and `engine`, if none was simulated.
    """

    model: Model
    group: str
    targets: tuple[str, ...]
    servers: int | None
    sizes: tuple[Size, ...]
    exhaustive: bool
    confidence: float | None
    seed: int | None
    engine: str | None
    _targets: tuple[Target, ...]
    _others: int
    _range: tuple[int, int]

    @cached_property
    def undecided(self) -> tuple[int, ...]:
        """Counts below the answer that simulation could show neither to meet nor to miss the targets."""
        below = math.inf if self.servers is None else self.servers
        return tuple(
            size.servers for size in self.sizes if size.status == "undecided" and size.servers < below
        )

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the answer should know."""
        return tuple(self._notes())

    def to_dict(self) -> dict[str, Any]:
        """Everything as strict JSON data."""
        keys = ("group", "targets", "servers", "undecided", "exhaustive", "confidence", "seed", "engine")
        return {**header(self.model), **plain({key: getattr(self, key) for key in (*keys, "sizes", "notes")})}

    def to_frame(self) -> DataFrame:
        """One row for each size tried and each target; `low` and `high` are empty for exact values."""
        from pandas import DataFrame

        rows = []
        for size in self.sizes:
            for target in self._targets:
                value = size.values.get(target.metric)
                numbers = (
                    (value.estimate, value.low, value.high)
                    if isinstance(value, Interval)
                    else (value, None, None)
                )
                rows.append(
                    (size.servers, size.status, size.method, str(target), size.met[str(target)], *numbers)
                )
        frame = DataFrame(
            rows, columns=["servers", "status", "method", "target", "met", "value", "low", "high"]
        )
        return frame.astype({"met": "boolean", "value": float, "low": float, "high": float})

    @cached_property
    def _centre(self) -> int:
        """The position in `sizes` of the answer, or of the first size that comes closest to one."""

        def distance(size: Size) -> tuple[float, ...]:
            gaps = sum(max(size._gaps[str(target)], 0.0) / target.bound for target in self._targets)
            return (
                not size.meets,
                size.status != "undecided",
                math.inf if math.isnan(gaps) else round(gaps, 3),
            )

        return min(range(len(self.sizes)), key=lambda index: distance(self.sizes[index]))

    @property
    def _approximate(self) -> bool:
        return any(size.approximate for size in self.sizes)

    def _around(self, reach: int) -> tuple[Size, ...]:
        return self.sizes[max(self._centre - reach, 0) : self._centre + reach + 1]

    def _summary(self) -> Summary:
        metrics = list(dict.fromkeys(target.metric for target in self._targets))
        rows: list[list[Cell]] = [
            [size.servers, *map(size.values.get, metrics), size.status, size.method]
            for size in self._around(NEIGHBOURS)
        ]
        facts: dict[str, Cell] = {"Targets": "; ".join(self.targets)}
        facts |= {"Group": self.group} if self._others else {}
        facts |= {"Engine": self.engine, "Seed": str(self.seed)} if self.confidence else {}
        title = "Closest sizes" if self.servers is None else "Neighbouring sizes"
        return Summary(
            title="Staffing",
            model=self.model,
            verdict="inconclusive" if self.servers is None and self.undecided else None,
            headline=self._headline(),
            facts=facts,
            tables=[Table(title, ["servers", *metrics, "status", "method"], rows)],
            notes=self.notes,
        )

    def _headline(self) -> str:
        aim = "the target" + "s" * (len(self.targets) > 1)
        shown = "is shown to meet" if self.undecided else "meets"
        if self.servers is None:
            span = f"from {self._range[0]:,} to {self.sizes[-1].servers:,}"
            if self.sizes[-1].status == "unstable":
                return f"The model is unstable with any number of servers {span}."
            return f"No number of servers {span} {shown} {aim}."
        count = f"{self.servers:,}"
        count += f" in group {self.group} ({self.servers + self._others:,} in all)" if self._others else ""
        level = f", with {100 * self.confidence:g}% confidence" if self.confidence else ""
        level += ", by an approximation" * self._approximate
        return f"Fewest servers {'shown to' if self.undecided else 'that'} meet {aim}: {count}{level}."

    def _notes(self) -> Iterator[str]:
        if self.undecided:
            yield (
                f"Simulation could not decide {', '.join(f'{count:,}' for count in self.undecided)}, which may "
                "also be enough. Raise `customers` to tell."
            )
        if self.servers is None:
            ended = self.sizes[-1].servers == self._range[1]
            cause = (
                "reached its limit"
                if ended
                else "ended when hardly anybody waited and a target came no nearer"
            )
            yield f"The search {cause}. Relax the targets, or give a larger `max_servers` to go on."
        elif later := [s.servers for s in self.sizes if s.servers > self.servers and s.status == "misses"]:
            yield f"More is not always better here: {later[0]:,} servers miss a target again."
        if not self.exhaustive:
            yield (
                "Some sizes were passed over, each lying between two that miss the same target. "
                "`every_size` tries them all."
            )
        if self.confidence:
            yield (
                f"Each simulated status holds with {100 * self.confidence:g}% confidence, over all targets and "
                "all the runs made of that size; the intervals shown are widened to that end."
            )
        metrics = {"wait" if target.wait is not None else target.metric for target in self._targets}
        if self.model.patience and "p_abandon" not in metrics and metrics & {"wait", "p_wait", "mean_wait"}:
            yield "Waits are those of served customers; add a target on `p_abandon` to limit the rest."
        yield from self.sizes[self._centre].notes

    def _plots(self) -> dict[str, Callable[[Axes], None]]:
        if not any(size.values for size in self.sizes):
            return {}
        return {target.metric: partial(self._draw, target.metric) for target in self._targets}

    def _draw(self, metric: str, ax: Axes) -> None:
        x = f"servers in group {self.group}" if self._others else "servers"
        marks = []
        for size in self._around(2 * NEIGHBOURS):
            value = size.values.get(metric)
            exact, simulated = (None, value) if isinstance(value, Interval) else (value, None)
            marks.append(plots.Mark({x: size.servers}, exact, simulated))
        solved = "approximate" if self._approximate else "exact"
        level = f"joint {100 * (self.confidence or 0):g}%"
        plots.draw(
            ax,
            marks=marks,
            x=x,
            others=(),
            ylabel=plots.axis_label(metric),
            solved=solved,
            level=level,
            zero=False,
        )
        ax.lines[0].set_marker(".")
        for target in self._targets:
            if target.metric == metric:
                label = f"target: {target.relation} {target.bound:.6g}"
                ax.axhline(target.bound, color=style.ASYMPTOTE, linestyle="--", linewidth=1, label=label)
        if self.servers is not None:
            ax.axvline(
                self.servers, color=style.EXACT, linestyle=":", linewidth=1, label=f"fewest: {self.servers:,}"
            )
        ax.legend(frameon=False)
