"""The names that a formula may use: built-in variables, the data's covariates, and those that a user defines."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from functools import partial

import numpy as np

from bayescr.errors import InputError
from bayescr.formulas.formula import AnyFormula, Expression, formula_for
from bayescr.marked.classes import BUILT_IN, BY_COHORT, BY_TIME, Classes, Variables, is_known
from bayescr.marked.data import Histories


class Vocabulary:
    """Parses a model's formulas, and works out the variables in its `define`."""

    def __init__(self, data: Histories, definitions: Mapping[str, str] | None) -> None:
        if not isinstance(definitions, Mapping | None):
            raise InputError("`define` maps new names to expressions, as in {'young': 'Age == 0'}.")
        self._own = [*data.covariates, *data.occasion_covariates]
        self._names = [*(["group"] if data.groups else []), *self._own]
        self.definitions: dict[str, Expression] = {}
        for name, text in (definitions or {}).items():
            if name in [*self._names, *BUILT_IN, "group"]:
                raise InputError(f"Cannot define {name!r}: that name is taken.")
            known = [*BY_TIME, *(x for x in BY_COHORT if x != "first_interval"), *self._names]
            self.definitions[name] = Expression(f"the definition of {name!r}", text, known)
            self._check_clashes(self.definitions[name].variables)
            self._names.append(name)

    def available(self, built_in: Collection[str]) -> list[str]:
        return list(dict.fromkeys([*built_in, *self._names]))

    def formula(self, rate: str, text: str, built_in: Collection[str]) -> AnyFormula:
        """A formula over the data's covariates and groups, the definitions, and these built-in variables."""
        formula = formula_for(rate, text, self.available(built_in))
        self._check_clashes(formula.variables, built_in)
        if "id" in formula.fixed_variables:
            raise InputError(f"In the formula for {rate}, `id` can only be a random effect: write (1|id).")
        return formula

    def _check_clashes(self, used: list[str], built_in: Collection[str] = ()) -> None:
        if clash := [name for name in used if name in self._names and name in [*BUILT_IN, *built_in]]:
            name = clash[0]
            raise InputError(
                f"The data have a column {name!r}, but that name is also built into formulas. Give the column another "
                f"when you read the file, with rename={{'{name}': '{name}_class'}} (--rename {name}={name}_class)."
            )

    def underlying(self, names: Iterable[str]) -> set[str]:
        """These variables, with each defined one replaced by those that it is made from."""
        parts = (
            self.underlying(self.definitions[x].variables) if x in self.definitions else {x} for x in names
        )
        return set().union(*parts)

    def for_classes(self, classes: Classes, wanted: Collection[str] | None = None) -> Classes:
        """The classes with each definition's value on each occasion. It is missing where a part of it is."""
        present = classes.since_marking >= 0
        for name, expression in self.definitions.items():
            if wanted is not None and not self.underlying([name]) <= set(wanted):
                continue
            variables = Variables(classes, groups_are_factors=False)
            cells = variables.frame(expression.variables, np.nonzero(present))
            complete = present.copy()
            complete[present] = rows = is_known(cells)
            if not rows.any():
                raise InputError(f"{name!r} cannot be defined: its variables are missing for every animal.")
            found = expression.values(cells[rows], partial(variables.population, present))
            values = np.full(present.shape, np.nan if found.dtype.kind == "f" else "", found.dtype)
            values[complete] = found
            classes = dataclasses.replace(classes, defined=classes.defined | {name: values})
        return classes

    def for_animals(self, data: Histories, entering: np.ndarray | None = None) -> Histories:
        """The data with each definition as a covariate that varies over time."""
        defined = self.for_classes(Classes.one_to_a_row(data, entering)).defined
        return dataclasses.replace(data, covariates=data.covariates | defined) if defined else data
