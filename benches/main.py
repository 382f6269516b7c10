"""Runs the benchmarks that are named, or all, and prints Markdown tables."""

import os
import platform
import sys
from collections.abc import Callable

import backlog
import billing
import fleet
import full_bus
import peers
import store

BENCHMARKS: dict[str, Callable[[], None]] = {
    "peers": peers.run,
    "full_bus": full_bus.run,
    "backlog": backlog.run,
    "billing": billing.run,
    "store": store.run,
    "fleet": fleet.run,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - BENCHMARKS.keys():
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Linux {platform.release()}")
    for name in names or BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        BENCHMARKS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
