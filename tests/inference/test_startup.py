"""Nothing is compiled for a model, and the kernel's cache cannot spoil a fit."""

import os
import subprocess
import sys

import pytest
from numba.core import event

import bayescr as bcr

FIT = """
import sys, bayescr as bcr
print(bcr.CJS(bcr.example("dipper")).fit(seed=1, draws=500).summary().loc["phi", "median"])
"""


@pytest.mark.long
def test_new_data_and_new_models_compile_nothing(monkeypatch):
    bcr.CJS(bcr.example("dipper")).fit(seed=1, draws=10)
    monkeypatch.setattr("pytensor.link.c.cmodule.GCC_compiler.compile_str", None)
    with event.install_recorder("numba:compile") as recorder:
        for seed in (1, 2):
            bcr.JSTL(bcr.simulate_jstl(occasions=4, seed=seed)[0]).fit(seed=1, draws=10).check()
            bcr.Spline(bcr.simulate_trap(years=1, seed=seed)[0]).fit(seed=1, draws=10).check()
    assert not recorder.buffer


@pytest.mark.long
def test_the_cache_survives_two_processes_at_once_and_a_corrupt_entry(tmp_path):
    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.Popen(
            [sys.executable, "-c", FIT], env=environment, stdout=subprocess.PIPE, text=True
        )

    def finish(process):
        answer = process.communicate()[0]
        assert process.returncode == 0
        return float(answer)

    answers = [finish(process) for process in (start(), start())]
    entries = [*tmp_path.rglob("kernel._log_density*.nbi"), *tmp_path.rglob("kernel._outputs*.nbc")]
    assert len(entries) >= 2
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert answers == [finish(start())] * 2
    assert all(not entry.exists() or entry.stat().st_size > 100 for entry in entries)


@pytest.mark.long
def test_the_first_fit_says_that_it_is_compiling(tmp_path):
    fit = "import bayescr as bcr, bayescr.progress; bayescr.progress._DELAY = 0.01; "
    fit += "bcr.CJS(bcr.example('dipper')).fit(seed=1, draws=20, progress=True)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", fit], env=environment, capture_output=True, text=True, check=True
    )
    assert "Compiling, for this first fit only" in done.stderr
