"""What `experiments.study` and `experiments.load_study` return."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.studies import plots, tidy
from experiments.studies.differences import Difference, difference
from experiments.studies.outcomes import Outcome, Scenario
from experiments.studies.selection import select_one
from experiments.studies.summary import summarize
from simq.results.base import Result, header, plain
from simq.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_USUAL_METRICS = (
    "mean_wait",
    "p_wait",
    "p_block",
    "p_abandon",
    "mean_orbit",
    "wait_quantile[0.95]",
    "xi",
    "K1",
)
_MOST_SHOWN = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StudyResult(Result):
    """Every scenario of a study, with what was found for it.

    Attributes:
        keys: The keys that scenarios set; each is a column of `to_frame()`.
        seed: The seed, if all scenarios that simulate share one.
        versions: Of the packages that computed the numbers.
        folder: Where the results are stored, if anywhere.
        computed: Steps (one analysis of one scenario) that this call ran.
        reused: Steps that it read from the folder.
    """

    name: str | None
    keys: tuple[str, ...]
    scenarios: tuple[Scenario, ...]
    seed: int | None
    versions: Mapping[str, str]
    folder: Path | None
    computed: int
    reused: int
    notes: tuple[str, ...]
    _manifest: Mapping[str, Any]

    @cached_property
    def verdict(self) -> str | None:
        """The worst verdict of the validations, or None without any; unfinished ones are inconclusive."""
        outcomes = [one.outcomes["validate"] for one in self.scenarios if "validate" in one.outcomes]
        verdicts = {"inconclusive" if one.status in ("pending", "error") else one.verdict for one in outcomes}
        return next((verdict for verdict in ("fail", "inconclusive", "pass") if verdict in verdicts), None)

    def scenario(self, which: str | Mapping[str, Any]) -> Scenario:
        """The scenario with this name, or with these values, such as `{"load": 0.9}`."""
        return self.scenarios[select_one(self.scenarios, which)]

    def difference(
        self, scenario: str | Mapping[str, Any], *, baseline: str | Mapping[str, Any]
    ) -> Difference:
        """`scenario` minus `baseline` in every metric, with paired intervals where both were simulated."""
        return difference(self.scenario(scenario), self.scenario(baseline))

    @cached_property
    def differences(self) -> tuple[Difference, ...]:
        """The differences that the study's `compare` entries ask for."""
        pairs = self._manifest["comparisons"]
        return tuple(difference(self.scenarios[one], self.scenarios[baseline]) for one, baseline in pairs)

    def to_frame(self) -> DataFrame:
        """One row for each scenario, analysis and metric: the table of `results.csv`."""
        from pandas import DataFrame

        frame = DataFrame(tidy.result_rows(self.scenarios, self.keys), columns=tidy.result_columns(self.keys))
        return frame.astype(dict.fromkeys((*tidy.NUMBERS, "claim"), float) | {"ok": "boolean"})

    def to_dict(self) -> dict[str, Any]:
        """Everything as strict JSON data; `model` is the first scenario's."""
        engines = {outcome.engine for _, _, outcome in self._outcomes()} - {None}
        content = {
            "model": self._manifest["model"],
            "name": self.name,
            "seed": self.seed,
            "engine": engines.pop() if len(engines) == 1 else None,
            "versions": self.versions,
            "verdict": self.verdict,
            "folder": self.folder and str(self.folder),
            **{key: getattr(self, key) for key in ("computed", "reused", "keys", "scenarios", "differences")},
            "notes": self.notes,
        }
        return {**header(None), **plain(content)}

    def _outcomes(self) -> Iterator[tuple[Scenario, str, Outcome]]:
        return (
            (one, analysis, outcome) for one in self.scenarios for analysis, outcome in one.outcomes.items()
        )

    @cached_property
    def _metrics(self) -> list[str]:
        """Those that have a value in some scenario, the ones to show first."""
        found = dict.fromkeys(name for _, _, one in self._outcomes() for name in (*one.exact, *one.simulated))
        usual = [*_USUAL_METRICS, *(name for name in found if name.startswith("P(W"))]
        chosen = self._manifest["metrics"]
        return [name for name in chosen or usual if name in found][: None if chosen else _MOST_SHOWN]

    @cached_property
    def _level(self) -> str:
        levels = sorted({outcome.confidence for _, _, outcome in self._outcomes() if outcome.confidence})
        return " or ".join(f"{100 * level:g}%" for level in levels)

    @cached_property
    def _baselines(self) -> list[str]:
        """Each difference's baseline, named by the keys in which any scenario differs from its own."""
        pairs = [
            (self.scenarios[i].values, self.scenarios[j].values) for i, j in self._manifest["comparisons"]
        ]
        keys = [
            key for key in self._manifest["dimensions"] if any(a.get(key) != b.get(key) for a, b in pairs)
        ]
        return [
            ", ".join(f"{'' if key == 'name' else f'{key}='}{values.get(key, 'base')}" for key in keys)
            for _, values in pairs
        ]

    @cached_property
    def _solved(self) -> str:
        """What to call the solvers' values."""
        kinds = {one.approximate for _, _, one in self._outcomes() if one.exact}
        return " or ".join("approximate" if kind else "exact" for kind in sorted(kinds)) or "exact"

    def _summary(self) -> Summary:
        return summarize(self)

    def _plots(self) -> dict[str, Callable[[Axes], None]]:
        if self._manifest["x"] is None:
            return {}
        drawings: dict[str, Callable[[Axes], None]] = {
            name: partial(self._draw, name) for name in self._metrics
        }
        for name in self._metrics:
            if any(name in one.exact or name in one.simulated for one in self.differences):
                drawings[f"{name} difference"] = partial(self._draw_difference, name)
        return drawings

    def _draw(self, metric: str, ax: Axes) -> None:
        marks = [plots.Mark(s.values, s.exact.get(metric), s.simulated.get(metric)) for s in self.scenarios]
        self._draw_marks(ax, marks, plots.axis_label(metric), extra=(), zero=False)

    def _draw_difference(self, metric: str, ax: Axes) -> None:
        against = list(dict.fromkeys(self._baselines))
        marks = [plots.Mark({**one.values, "baseline": against[0]}, None, None) for one in self.scenarios]
        pairs = zip(self._manifest["comparisons"], self._baselines, self.differences, strict=True)
        compared = [
            plots.Mark(
                {**self.scenarios[i].values, "baseline": name},
                one.exact.get(metric),
                one.simulated.get(metric),
            )
            for (i, _), name, one in pairs
        ]
        # Baselines are given without values, so that the others keep the looks they have in other plots.
        for (index, _), mark in zip(self._manifest["comparisons"], compared, strict=True):
            marks[index] = mark
        ylabel = f"{plots.axis_label(metric)}: change from {'baseline' if against[1:] else against[0]}"
        self._draw_marks(ax, compared if against[1:] else marks, ylabel, extra=("baseline",), zero=True)

    def _draw_marks(
        self, ax: Axes, marks: list[plots.Mark], ylabel: str, *, extra: tuple[str, ...], zero: bool
    ) -> None:
        x, dimensions = self._manifest["x"], self._manifest["dimensions"]
        # Named scenarios that also set the key on the axis are told apart by their other keys.
        others = dimensions if x in dimensions else [key for key in self.keys if key != "name"]
        others = [*(key for key in others if key != x), *extra]
        level = f"paired {self._level}" if zero else self._level
        plots.draw(
            ax, marks=marks, x=x, others=others, ylabel=ylabel, solved=self._solved, level=level, zero=zero
        )
