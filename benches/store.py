"""What the store costs as meters and years are added, beside a plain sqlite3."""

import subprocess
import time

from billing import LAST_YEAR, write_history
from workspace import Workspace, heading, row, workspace

PLAIN_IMPORT = (
    "CREATE TABLE plain (time, meter, kwh REAL, kvarh REAL, PRIMARY KEY (meter, time)) WITHOUT ROWID",
    ".import --csv --skip 1 history.csv plain",
)
ONE_METER = "SELECT total(active_import_kwh) FROM intervals WHERE meter = 'm3'"
ONE_MONTH = f"export intervals --meter m3 --from {LAST_YEAR}-06-01 --to {LAST_YEAR}-07-01"


def sqlite_seconds(space: Workspace, file: str, *commands: str) -> float:
    start = time.monotonic()
    subprocess.run(["sqlite3", file, *commands], cwd=space.folder, stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - start


def measure(meters: int, years: int) -> None:
    with workspace() as space:
        write_history(space, meters, LAST_YEAR + 1 - years)
        plain = sqlite_seconds(space, "plain.db", *PLAIN_IMPORT)
        imported = space.meterlog("import history.csv")
        rebuilt = space.meterlog("db rebuild")
        verified = space.meterlog("db verify")
        space.meterlog("db compact")
        size = (space.folder / "meterlog.db").stat().st_size / (meters * years * 365.25 * 96)
        month = min(space.meterlog(ONE_MONTH).seconds for _ in range(5))
        view = min(sqlite_seconds(space, "meterlog.db", ONE_METER) for _ in range(5))
        seconds = (f"{each:.1f}" for each in (imported.seconds, plain, rebuilt.seconds, verified.seconds))
        row(meters, years, f"{size:.1f}", *seconds, f"{month:.2f}", f"{view:.2f}", f"{imported.peak_mib:.0f}")


def run() -> None:
    whole = "`import`", "`sqlite3 .import`", "`db rebuild`", "`db verify`"
    one_meter = "Export of a meter's month", "All of a meter in the view"
    heading("Meters", "Years", "Bytes a quarter-hour", *whole, *one_meter, "Resident MiB of `import`")
    for meters, years in [(31, 1), (310, 1), (31, 10)]:
        measure(meters, years)
