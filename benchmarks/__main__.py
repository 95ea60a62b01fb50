"""Run the named benchmarks, or all of them, and print Markdown tables: ``python -m benchmarks [NAME ...]``."""

import compileall
import sys

from bayescr.inference.compat import versions
from benchmarks import (
    earlier,
    godwit,
    large,
    main_job,
    more_peers,
    outages,
    own_model,
    peers,
    scaling,
    startup,
    verdicts,
)
from benchmarks.measure import ROOT, run_python

BENCHMARKS = {
    run.__name__: run
    for run in [
        startup.startup,
        own_model.own_model,
        main_job.main_job,
        main_job.main_job_in_jags,
        earlier.earlier,
        peers.peers,
        scaling.animals,
        scaling.years,
        scaling.occasions,
        more_peers.delays,
        more_peers.movement,
        more_peers.deaths,
        outages.outages,
        large.large,
        godwit.godwit,
        verdicts.verdicts,
    ]
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        raise SystemExit(f"Unknown benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    compileall.compile_dir(ROOT / "bayescr", quiet=1)  # As installing it does.
    run_python(["-c", "import bayescr as b; b.CJS(b.example('dipper')).fit()"])  # This caches the kernel.
    print(
        f"Python {sys.version.split()[0]},",
        ", ".join(f"{name} {version}" for name, version in versions().items()),
    )
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
