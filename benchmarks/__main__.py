"""Run benchmark suites, and rewrite their tables in docs/benchmarks.md and benchmarks/README.md."""

import argparse
import os
import sys
import traceback
from importlib import import_module

from .suites import COUNTED, IN_MANUAL, TIMED

SUITES = COUNTED + TIMED


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("suites", nargs="*", metavar="suite", help=f"any of {', '.join(SUITES)}; all by default")
    add("--jobs", type=int, default=1, help="processes for the suites that count calls")
    add(
        "--reuse-peers",
        action="store_true",
        help="take the peers' call counts from earlier runs, where stored",
    )
    add("--peers-only", action="store_true", help="only store the peers' call counts")
    add(
        "--quick",
        action="store_true",
        help="a small part of each suite, reusing peers; prints, writes no docs",
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.suites if name not in SUITES]:
        parser.error(f"no suite is called {', '.join(unknown)}; choose from {', '.join(SUITES)}")
    return arguments


def main() -> int:
    arguments = _arguments()
    # One thread each, for comparable times. NumPy reads these when it is first imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    from .report import GOALS_PAGE, MANUAL_PAGE, RESULTS, rewrite_section
    from .runner import Runner

    runner = Runner(arguments.jobs, arguments.reuse_peers or arguments.quick, arguments.quick)
    broken = []
    for name in arguments.suites or SUITES:
        print(f"\n## {name}\n", flush=True)
        suite = import_module(f".suites.{name}", __package__)
        if arguments.peers_only:
            if name in COUNTED:
                suite.peer_results(runner)
            continue
        flags = (
            " --quick" if runner.quick else " --reuse-peers" if runner.reuse_peers and name in COUNTED else ""
        )
        try:
            report = suite.run(runner)
            tables, goals = report.tables(f"python -m benchmarks {name}{flags}"), report.goals()
        except Exception:
            # One broken suite should not cost the others their turn.
            traceback.print_exc()
            broken.append(name)
            continue
        print(tables, goals, sep="\n\n", flush=True)
        if not runner.quick:
            if name in IN_MANUAL:
                rewrite_section(MANUAL_PAGE, name, tables)
            rewrite_section(GOALS_PAGE, name, goals if name in IN_MANUAL else f"{tables}\n\n{goals}")
            report.write_details(RESULTS)
    if broken:
        print(f"These suites raised, and their tables are unchanged: {', '.join(broken)}", file=sys.stderr)
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
