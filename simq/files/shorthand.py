"""Kendall shorthand: arrivals / service / servers, and optionally / servers plus waiting places."""

import re

from simq import checks
from simq.errors import InputError, located
from simq.model.distribution import Distribution
from simq.model.general import Deterministic, Gamma, Lognormal, Uniform, Weibull
from simq.model.limits import MAX_NAME, MAX_SERVERS
from simq.model.phase_type import PH, Erlang, Exponential, Hyperexponential
from simq.model.queue import Model, Servers

DEFAULT_H2_SCV = 4.0

_FIELD = r"\s*([a-z]+\d*(?:\([^()/]*\))?)\s*"
_SHAPE = re.compile(rf"{_FIELD}/{_FIELD}/\s*([\w+-]+)\s*(?:/\s*([\w+-]+)\s*)?", re.IGNORECASE | re.ASCII)
_BY_SCV = {"H2": Hyperexponential, "PH": PH, "GAMMA": Gamma, "LN": Lognormal, "W": Weibull}


def is_shorthand(text: str) -> bool:
    return len(text) <= MAX_NAME and _SHAPE.fullmatch(text) is not None


def parse_shorthand(text: str, *, load: float | None) -> Model:
    """The model with mean service time 1 and the given offered load."""
    match = _SHAPE.fullmatch(text)
    assert match is not None
    with located(f"{text.strip()} is no file, so it was read as shorthand"):
        service = _law(match[2], mean=1.0)
        count = checks.integer("servers", _whole("servers", match[3]), at_least=1, at_most=MAX_SERVERS)
        room = None
        if match[4] is not None and match[4].lower() != "inf":
            room = _whole("capacity", match[4]) - count
            if room < 0:
                raise InputError(
                    f"the fourth field counts servers plus waiting places, so it must be at least {count}; "
                    f"write {match[1]}/{match[2]}/{count}/{count} for no waiting room."
                )
        if load is None:
            raise InputError("it needs the offered load; add `--load 0.9` (in Python, `load=0.9`).")
        rate = checks.number("load", load, above=0, at_least=1e-9, at_most=1e9) * count
        arrivals = Exponential(rate=rate) if match[1].upper() == "M" else _law(match[1], mean=1 / rate)
        return Model(arrivals=arrivals, servers=Servers(service, count), waiting_room=room, name=text.strip())


def _whole(what: str, field: str) -> int:
    if not field.isdigit():
        raise InputError(f"the field for {what} must be a whole number, not {checks.shown(field)}.")
    return int(field)


def _law(field: str, *, mean: float) -> Distribution:
    symbol, _, argument = field.upper().removesuffix(")").partition("(")
    if symbol in _BY_SCV and (argument or symbol == "H2"):
        try:
            scv = float(argument) if argument else DEFAULT_H2_SCV
        except ValueError:
            raise InputError(f"the SCV in {field} must be a number, as in {symbol}(2).") from None
        return _BY_SCV[symbol](mean=mean, scv=scv)
    if not argument:
        if symbol == "M":
            return Exponential(mean=mean)
        if symbol == "D":
            return Deterministic(mean)
        if symbol == "U":
            return Uniform(0.0, 2 * mean)
        if re.fullmatch(r"E\d+", symbol):
            return Erlang(int(symbol[1:]), mean=mean)
    raise InputError(
        f"{checks.shown(field)} does not fix a distribution. Use M, D, U, E5 (any number of phases), H2, or with "
        "an SCV: H2(9), PH(0.4), Gamma(0.5), LN(2), W(2). For anything else write a model file."
    )
