"""What a column of plain numbers stands for: durations, gaps, offsets or timestamps."""

import re

import numpy as np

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
    if named_gaps(name):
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
    if _ARRIVAL_NAME.search(name) or (in_order(known) and (arrivals or _evenly_spread(known))):
        plain = "gaps" if _ARRIVAL_NAME.search(name) else plain
        raise column.refusal(
            first,
            f"and the rest could be arrival times since a start, or {plain}; "
            f"say {option('form', 'offsets')} or {option('form', plain)}.",
        )
    return plain


def named_gaps(name: str) -> bool:
    return bool(_GAP_NAME.search(folded(name)))


def in_order(values: Array) -> bool:
    """Whether the values rise, or fall, far more often than independent ones would."""
    steps = np.sign(np.diff(values))
    moves, drift = np.count_nonzero(steps), abs(steps.sum())
    return bool(moves >= 3 and (drift == moves or drift > max(0.6 * moves, 3 * np.sqrt(moves))))


def _evenly_spread(values: Array) -> bool:
    """Arrival times fill their range; sorted durations mostly crowd its lower end."""
    if len(values) < 10:
        return False
    return bool(np.median(values) - values.min() > 0.3 * np.ptp(values))
