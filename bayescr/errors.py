"""The one error and the one warning that bayescr raises for things a user can act on."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from bayescr.shell import as_flags


class InputError(ValueError):
    """A file, a table or an option cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     bcr.read_trap(pd.DataFrame({"week": [1], "marked": [-5], "recaptured": [0], "unmarked": [9]}))
    ... except bcr.InputError as error:
    ...     print(str(error).split(":")[0])
    DataFrame, row 1
    """


class BayescrWarning(UserWarning):
    """Something that bears on how far a result can be trusted.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", bcr.BayescrWarning)
    ...     data = bcr.read_histories(np.array([[1, 0, 3], [1, 1, 0]]))
    >>> str(caught[0].message).split(",")[0]
    'A question about the data is open. The table has values up to 3'
    """


class Advice(str):
    """A message whose remedy is some options, with values that suit the file."""

    options: dict[str, Any]


def advice(text: str, **options: Any) -> Advice:
    """Make an `Advice`: the text, followed by the options."""
    message = Advice(f"{text} {as_options(options)}.")
    message.options = options
    return message


def as_keywords(options: Mapping[str, Any]) -> str:
    """Options as they are written in Python."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def as_options(options: Mapping[str, Any]) -> str:
    """Options as they are written in Python, and in brackets as they are on the command line."""
    return f"{as_keywords(options)} ({as_flags(options)})"


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Join items for a sentence, cutting a long list short: ``"1, 2 and 3"``."""
    words = [str(item) if len(str(item)) <= 80 else str(item)[:77] + "..." for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def plural(count: float, noun: str, many: str | None = None) -> str:
    """A count with its noun, as in ``"1 row"`` or ``"2 rows"``. `many` is an irregular plural."""
    return f"{count:,.0f} {noun if count == 1 else many or noun + 's'}"


def unknown_name_error(kind: str, name: Any, valid: Iterable[Any]) -> InputError:
    """The error for a name that is not among the valid ones."""
    names = [str(item) for item in valid]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid: {listing(names, 40) or 'none'}.")


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Check an option that must be a whole number in a range."""
    try:
        valid = not isinstance(value, bool) and int(value) == value and low <= value <= high
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(value)
