"""What every kind of study data can do: describe itself, and turn into JSON and back."""

import dataclasses
import html
import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayescr.errors import BayescrWarning


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StudyData(ABC):
    """Validated data. The names of the fields are part of the saved-fit format."""

    _kind: ClassVar[str]

    notes: tuple[str, ...] = ()
    """What the reader skipped, filled in or assumed."""
    warnings: tuple[str, ...] = ()
    """Signs that the data may not be what they seem. Every fit repeats them."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The data as a table."""

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """Sizes and totals, as plain JSON values."""

    @abstractmethod
    def _sentence(self) -> str:
        """What the data are, in a line."""

    def _announce(self) -> Self:
        for message in self.warnings:
            warnings.warn(message, BayescrWarning, stacklevel=3)
        return self

    def __repr__(self) -> str:
        remarks = [f"Warning: {text}" for text in self.warnings] + [f"Note: {text}" for text in self.notes]
        return "\n".join([self._sentence(), *remarks])

    def _repr_html_(self) -> str:
        text = "<br>".join(html.escape(line) for line in repr(self).splitlines())
        return f"<p>{text}</p>{self.to_frame().to_html(max_rows=10, max_cols=20, index=False, na_rep='')}"

    def _to_json(self) -> dict[str, Any]:
        return {field.name: _encode(getattr(self, field.name)) for field in dataclasses.fields(self)}

    @classmethod
    def _from_json(cls, fields: dict[str, Any]) -> Self:
        return cls(**{name: _decode(value) for name, value in fields.items()})


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        kind = value.dtype.str if value.dtype.kind in "biuf" else "str"
        return {"array": value.ravel().tolist(), "dtype": kind, "shape": value.shape}
    if isinstance(value, dict):
        return {"items": {name: _encode(item) for name, item in value.items()}}
    return value


def _decode(value: Any) -> Any:
    if isinstance(value, dict) and "array" in value:
        return np.array(value["array"], value["dtype"]).reshape(value["shape"])
    if isinstance(value, dict):
        return {name: _decode(item) for name, item in value["items"].items()}
    return tuple(value) if isinstance(value, list) else value
