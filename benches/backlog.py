"""How quickly a month offline drains, and what its values take on the card and on the wire."""

import json
import shutil
import time
from datetime import UTC, datetime, timedelta

from line import CHANNELS, Meter
from usage import Usage
from workspace import METERLOG, Workspace, free_port, heading, row, stop, wait_until, workspace

METERS = 31
SITE = "".join(f'[[meter]]\nname = "m{number}"\n' for number in range(METERS))


def fill(space: Workspace, days: int) -> int:
    """Imports a reading a minute and seals them. Gives the number of values."""
    space.write("meterlog.toml", SITE)
    meters, start = [Meter(seed) for seed in range(METERS)], datetime(2025, 1, 1, tzinfo=UTC)
    with (space.folder / "history.csv").open("w") as file:
        file.write(f"time,meter,{','.join(name for name, _, _, _ in CHANNELS)}\n")
        for minute in range(days * 1440):
            stamp = (start + timedelta(minutes=minute)).isoformat()
            for number, meter in enumerate(meters):
                values = [f"{meter.read(index) * channel[1]:.2f}" for index, channel in enumerate(CHANNELS)]
                file.write(f"{stamp},m{number},{','.join(values)}\n")
    space.meterlog("import history.csv --decimal point")
    space.meterlog("db compact")
    return days * 1440 * METERS * len(CHANNELS)


def drain(space: Workspace, port: int, compression: str) -> tuple[float, Usage, int]:
    """Gives the seconds, what the logger used, and the bytes of the batches."""
    shutil.copy(space.folder / "meterlog.db", space.folder / f"{compression}.db")
    uplink = f'[[uplink]]\nname = "broker"\nurl = "mqtt://127.0.0.1:{port}"\ncompression = "{compression}"\n'
    space.write("meterlog.toml", f'{SITE}{uplink}[storage]\npath = "{compression}.db"\n')
    subscriber = space.start(f"mosquitto_sub -h 127.0.0.1 -p {port} -q 1 -F %l -t +/+/data".split(), compression)
    time.sleep(1)
    start, logger = time.monotonic(), space.start([METERLOG, "run"], "logger.log")

    def is_drained() -> bool:
        status = json.loads(space.meterlog("status --format json", check=False).stdout)
        return bool(status["uplinks"][0]["backlog"] == 0)

    wait_until("the backlog", is_drained, 600, 0.2)
    seconds, used = time.monotonic() - start, Usage.of(logger.pid)
    stop(logger)
    time.sleep(1)
    stop(subscriber)
    return seconds, used, sum(map(int, (space.folder / compression).read_text().split()))


def run() -> None:
    heading("Days", "Bytes stored a value", "Compression", "Seconds", "Own MiB", "Resident MiB", "MQTT bytes a value")
    for days in (3, 30):
        with workspace() as space:
            values, port = fill(space, days), free_port()
            stored = (space.folder / "meterlog.db").stat().st_size / values
            space.mosquitto(port, "max_queued_messages 0\n")
            for compression in ("none", "gzip"):
                seconds, used, sent = drain(space, port, compression)
                memory = f"{used.own_mib:.1f}", f"{used.peak_mib:.1f}"
                row(days, f"{stored:.2f}", compression, f"{seconds:.1f}", *memory, f"{sent / values:.1f}")
