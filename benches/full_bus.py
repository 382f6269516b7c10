"""A full bus, ten of them, and a logger with nothing to do."""

import json
import time

from line import CHANNELS
from polling import await_pause, configure, measure, open_line
from usage import Usage
from workspace import METERLOG, free_port, heading, row, workspace

METERS = 31
IDLE_SECONDS = 120


def busy(buses: int) -> None:
    with workspace() as space:
        lines, port = [open_line(space, METERS, seed) for seed in range(buses)], free_port()
        space.mosquitto(port)
        configure(space, lines, "*/5 * * * * *", port)
        logger, sweep = space.start([METERLOG, "run"], "logger.log"), buses * METERS * len(CHANNELS)
        await_pause(lines, 2 * sweep)
        used, values = measure(logger.pid, lines, 12 * sweep)
        missed = sum(gap["slots"] for gap in json.loads(space.meterlog("gaps --format json").stdout))
        ratio = max(line.sweep_ratio() for line in lines)
        cpu, written = 1e6 * used.cpu_seconds / values, used.written_bytes / values
        memory = f"{used.own_mib:.1f}", f"{used.peak_mib:.1f}"
        row(buses * METERS, buses, f"{ratio:.2f}", *memory, f"{cpu:.0f}", f"{written:.0f}", missed)


def idle() -> None:
    with workspace() as space:
        port = free_port()
        space.mosquitto(port)
        configure(space, [open_line(space, METERS)], "0 0 29 2 *", port)
        logger = space.start([METERLOG, "run"], "logger.log")
        time.sleep(10)
        before = Usage.of(logger.pid)
        time.sleep(IDLE_SECONDS)
        used = Usage.of(logger.pid).since(before)
        print(f"\nIdle for {IDLE_SECONDS} s: {used.wake_ups} wake-ups, {1000 * used.cpu_seconds:.1f} ms of CPU.")


def run() -> None:
    memory = "Own MiB", "Resident MiB"
    heading("Meters", "Buses", "Sweep / wire", *memory, "CPU µs a value", "Bytes written a value", "Missed slots")
    busy(1)
    busy(10)
    idle()
