"""What a column of plain numbers stands for: durations, gaps, offsets or timestamps."""

import re

import numpy as np

from simq import checks
from simq.errors import InputError
from simq.files.data.cells import Column, folded, option
from simq.files.data.timestamps import numeric_scale
from simq.model.parameters import Array

ARRIVAL_FORMS = ("gaps", "offsets", "timestamps")
FORMS = ("durations", *ARRIVAL_FORMS)

_GAP_NAME = re.compile(r"(?<![a-z])(gaps?|iats?|deltas?|headways?)(?![a-z])|inter.?arrival|between")
_OFFSET_NAME = re.compile(r"offset")
_ARRIVAL_NAME = re.compile(r"arriv|timestamp|epoch")
_DURATION_NAME = re.compile(r"servic|duration|wait|patience|handl|talk|latency")


def numeric_form(column: Column, values: Array, *, arrivals: bool, notes: list[str]) -> str:
    """The form that the column's name and its values agree on; `arrivals` rules durations out."""
    known, name = values[~np.isnan(values)], folded(column.name)
    if _GAP_NAME.search(name):
        return "gaps"
    if not len(known) or (not arrivals and _DURATION_NAME.search(name)):
        return "gaps" if arrivals else "durations"
    first, plain = int(np.argmax(~np.isnan(values))), "gaps" if arrivals else "durations"
    if _OFFSET_NAME.search(name):
        return "offsets"
    scale = numeric_scale(known)
    if (
        scale
        and known.max() < 1.15 * known.min()
        and (arrivals or _ARRIVAL_NAME.search(name) or in_order(known))
    ):
        raise column.refusal(
            first,
            f"and the rest look like {scale[0]}; say {option('form', 'timestamps')} if they are, "
            f'or else give the form "offsets" or "{plain}".',
        )
    if _ARRIVAL_NAME.search(name) and in_order(known) and len(known) >= 10:
        notes.append("The values run in order, and are read as arrival times since a start.")
        return "offsets"
    like_offsets = (arrivals or _evenly_spread(known)) if in_order(known) else arrivals and _uniform(known)
    if _ARRIVAL_NAME.search(name) or like_offsets:
        plain = "gaps" if _ARRIVAL_NAME.search(name) else plain
        raise column.refusal(
            first,
            f"and the rest could be arrival times since a start, or {plain}; "
            f"say {option('form', 'offsets')} or {option('form', plain)}.",
        )
    return plain


def are_times_of_day(name: str, cells: list[str], *, arrivals: bool) -> bool:
    """Whether cells such as 09:30:00 are moments and not lengths of time."""
    if all(folded(cell).endswith(("am", "pm")) for cell in cells):
        return True
    if _GAP_NAME.search(folded(name)) or _DURATION_NAME.search(folded(name)):
        return False
    # Padded, their text sorts as their times do.
    ranks = np.unique(["0" * (cell[1:2] == ":") + cell for cell in cells], return_inverse=True)[1]
    if arrivals or _ARRIVAL_NAME.search(folded(name)) or (len(cells) >= 10 and in_order(ranks.astype(float))):
        raise InputError(
            f"{checks.shown(cells[0])} and the rest of {checks.shown(name)} could be times of day or lengths of time; "
            f"say {option('form', 'timestamps')} or {option('form', 'gaps' if arrivals else 'durations')}."
        )
    return False


def in_order(values: Array) -> bool:
    """Whether the values rise, or fall, far more often than independent ones would."""
    steps = np.sign(np.diff(values))
    moves, drift = np.count_nonzero(steps), abs(steps.sum())
    return bool(moves >= 3 and (drift == moves or drift > max(0.6 * moves, 3 * np.sqrt(moves))))


def _uniform(values: Array) -> bool:
    """Shuffled arrival times are spread evenly from about 0, as gaps seldom are."""
    if len(values) < 30 or not values.min() < 0.1 * values.max():
        return False
    return bool(np.abs(np.sort(values) / values.max() - np.linspace(0, 1, len(values))).max() < 0.15)


def _evenly_spread(values: Array) -> bool:
    """Arrival times fill their range; sorted durations mostly crowd its lower end."""
    if len(values) < 10:
        return False
    return bool(np.median(values) - values.min() > 0.3 * np.ptp(values))
