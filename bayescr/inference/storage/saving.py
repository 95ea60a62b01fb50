"""A fit as one NetCDF file. The layout is described in docs/saved-fits.md."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

import xarray as xr

from bayescr.formulas.priors import Prior
from bayescr.tables.study_data import to_json

if TYPE_CHECKING:
    from bayescr.inference.fit import Fit


FORMAT = 3


def write(fit: Fit, file: BinaryIO) -> None:
    """Into an empty file that can also be read."""
    model = fit.model
    description = {
        "model": {
            "name": model.kind.name,
            "settings": model.spec.settings | {"priors": _as_json(model.spec.chosen)},
            "language": model.spec.language,
            "revision": model.spec.revision,
            "reported": model.results.reported(),
        },
        "priors": _as_json(model.priors),
        "data": to_json(model.data),
        "settings": fit.settings,
        "versions": fit.versions,
    }
    attrs = {"bayescr_format": FORMAT} | {
        f"bayescr_{key}": json.dumps(part) for key, part in description.items()
    }
    groups = {"/": xr.Dataset(attrs=attrs), "posterior": fit.posterior, "sample_stats": fit.convergence.stats}
    checksums = {
        f"/{group}": {name: {"fletcher32": True} for name, values in dataset.data_vars.items() if values.size}
        for group, dataset in groups.items()
        if group != "/"
    }
    xr.DataTree.from_dict(groups).to_netcdf(file, engine="h5netcdf", encoding=checksums)


def _as_json(priors: Mapping[str, Prior]) -> dict[str, Any]:
    return {name: {"distribution": prior.distribution, **prior.parameters} for name, prior in priors.items()}
