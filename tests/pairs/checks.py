"""What the tests of pairs share: the fit of a study, and how near the truth it must come."""

import pickle
import re
import zlib

import numpy as np

import bayescr as bcr

SDS = 4.5
"""An estimate may be this many of its own SDs from the truth. By chance, that fails once in 150,000."""
NUMBER = r"(\d[\d,]*(?:\.\d+)?)"


def seed_of(study):
    return zlib.crc32(str(study).encode())


def fitted(study, model, folder, **settings):
    """With `copied`, the model and its fit both pass through a pickle, as with joblib. With `saved`, a file."""

    def passed(x):
        return pickle.loads(pickle.dumps(x)) if "copied" in study else x

    fit = passed(passed(model).fit(seed=1, **settings))
    return bcr.load(fit.save(folder / "fit.nc")) if "saved" in study else fit


def assert_claims_are_exercised(study, model):
    """The data really have each feature that was switched on."""
    used = {"Age", "mass", "sex", "fed", "rain", "flow"}
    found = {feature.name.lower() for feature in model.spec.data.features(used)}
    known = {feature.name.lower() for feature in type(next(iter(model.kind.support)))}
    hidden_by_an_m_array = {"never_released", "removals"} if "m_array" in study else set()
    assert study.on & known <= found | hidden_by_an_m_array


def assert_near(table, truth, scale=lambda x: x, noise=0.0):
    """`noise` is the SD of the truth itself, on that scale. Returns the estimates' SDs there."""
    median, lower, upper = (scale(np.asarray(table[name], float)) for name in ("median", "lower", "upper"))
    sd = (upper - lower) / 3.92
    misses = abs(median - scale(np.asarray(truth, float))) / np.hypot(sd, noise).clip(1e-9)
    assert np.all(misses < SDS), f"{np.max(misses):.1f} SDs out:\n{table}\nThe truth is {np.round(truth, 3)}"
    return sd


def numbers_after(pattern, text):
    """The numbers that a pattern picks out of a headline, where # stands for one."""
    match = re.search(pattern.replace("#", NUMBER), text)
    assert match, f"{pattern!r} is not in {text!r}"
    return [float(part.replace(",", "")) for part in match.groups() if part]


def assert_headline_near(pattern, text, truth, scale=lambda x: x, noise=0.0):
    """The pattern ends just before an estimate with its interval."""
    found = numbers_after(pattern + r"# \(95% interval # to #\)", text)
    assert_near(dict(zip(["median", "lower", "upper"], found, strict=True)), truth, scale, noise)
