import gc
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytensor
import pytest
from hypothesis import Phase, settings

import bayescr as bcr

gc.set_threshold(500_000)  # As the command line does. Collecting as often as usual takes a fifth of the time.
try:
    plt.close(plt.figure())
except Exception:  # Windows's Python chooses Tk even where there is no screen, as under Wine.
    plt.switch_backend("Agg")
# Shrinking a failure can take minutes, and the files here are short already.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=100,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")

# PyMC 5 compiles a C module for every small operation, which takes far longer than a test's few evaluations.
COMPILER, pytensor.config.cxx = pytensor.config.cxx, ""
pytensor.config.traceback__limit = 0  # Noting where each variable was made takes a quarter of a build.

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's field data and reference answers."""
    folder = Path(os.environ.get("BAYESCR_REFERENCE", ROOT.parent / "shared"))
    if not (folder / "reference").is_dir():
        reason = f"no reference data in {folder}; set BAYESCR_REFERENCE"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture
def compiler():
    """For tests that sample through PyTensor."""
    with pytensor.config.change_flags(cxx=COMPILER):
        yield


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def small_trap():
    return bcr.simulate_trap(years=4, strata=10, run_size=20_000, unfished=["2004:5"], seed=1)[0]


@pytest.fixture(scope="session")
def trap_fit(small_trap):
    return bcr.Multiyear(small_trap, variance="shared", periods={"early": "1-4", "brood": "6-3"}).fit(seed=1)
