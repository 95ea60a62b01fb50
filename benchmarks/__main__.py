"""Run the named benchmarks, or all of them, and print Markdown tables: ``python -m benchmarks [NAME ...]``."""

import sys

from bayescr.inference.compat import versions
from benchmarks import godwit, peers, scaling, startup

BENCHMARKS = {
    run.__name__: run
    for run in [
        startup.startup,
        peers.peers,
        scaling.animals,
        scaling.years,
        scaling.occasions,
        godwit.godwit,
    ]
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    raise SystemExit(f"Unknown benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
print(
    f"Python {sys.version.split()[0]},",
    ", ".join(f"{name} {version}" for name, version in versions().items()),
)
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
