"""A fit as one NetCDF file. The layout is described in docs/saved-fits.md."""

import io
import json
from pathlib import Path

import xarray as xr

from bayescr import catalog
from bayescr.errors import InputError
from bayescr.files import PathLike
from bayescr.inference.fit import Fit
from bayescr.tables.study_data import from_json, to_json

FORMAT = 2


def to_bytes(fit: Fit) -> bytes:
    """The file's content."""
    model = fit.model
    description = {
        "model": {"name": model._name, "settings": model._settings},
        "priors": {name: prior._to_json() for name, prior in model.priors.items()},
        "data": to_json(model.data),
        "settings": fit.settings,
        "versions": fit._versions,
    }
    attrs = {"bayescr_format": FORMAT} | {
        f"bayescr_{key}": json.dumps(part) for key, part in description.items()
    }
    groups = {"/": xr.Dataset(attrs=attrs), "posterior": fit.posterior, "sample_stats": fit._sample_stats}
    checksums = {
        f"/{group}": {name: {"fletcher32": True} for name, values in dataset.data_vars.items() if values.size}
        for group, dataset in groups.items()
        if group != "/"
    }
    buffer = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(buffer, engine="h5netcdf", encoding=checksums)
    return buffer.getvalue()


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote. Nothing in the file is run."""
    path = Path(path).expanduser()
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not raw.startswith(b"\x89HDF"):
        raise InputError(
            f"{path.name} is not a saved bayescr fit. Those are NetCDF files made by `fit.save`."
        )
    try:
        with xr.open_datatree(io.BytesIO(raw), engine="h5netcdf", phony_dims="sort") as stored:
            tree = stored.load()
    except Exception as error:  # HDF5 reports damage through many types.
        raise InputError(f"{path.name} is cut short or damaged. Copy it again, or refit.") from error
    if "bayescr_format" not in tree.attrs:
        raise InputError(f"{path.name} is a NetCDF file, but not a fit saved by bayescr.")
    try:
        if int(tree.attrs["bayescr_format"]) > FORMAT:
            raise InputError(
                f"it has format {tree.attrs['bayescr_format']}, from a newer bayescr. This one reads up to "
                f"format {FORMAT}. Upgrade bayescr."
            )
        return _from_tree(tree)
    except InputError as error:
        raise InputError(f"Cannot open {path.name}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{path.name} is damaged: part of the fit is missing or altered ({error!r})."
        ) from error


def _from_tree(tree: xr.DataTree) -> Fit:
    stored, priors, data, settings, versions = (
        json.loads(tree.attrs[f"bayescr_{key}"])
        for key in ["model", "priors", "data", "settings", "versions"]
    )
    model_type = catalog.look_up(stored["name"]).model
    model = model_type(from_json(model_type._data_type, data), **stored["settings"])
    model._restore_priors(priors)
    posterior = tree["posterior"].to_dataset().drop_encoding()
    for name in model._reported():
        if name not in posterior:
            raise KeyError(name)
    return model._fit_type(
        model, posterior, tree["sample_stats"].to_dataset().drop_encoding(), settings, versions
    )
