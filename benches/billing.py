"""How the time and memory of `bill` grow with the data."""

import json
import random
import statistics
from datetime import UTC, datetime, timedelta

from workspace import Workspace, heading, row, workspace

LAST_YEAR = 2024
RUNS = 5
SITE = """
[site]
timezone = "Europe/Rome"

[[tariff]]
name = "business"
currency = "EUR"
bands = "it-arera"
energy = { F1 = 0.215, F2 = 0.198, F3 = 0.161 }
reactive = { free_ratio = 0.33, price = 0.01274, bands = ["F1", "F2"] }
demand_per_kw = 4.1
fixed_per_month = 12
vat_percent = 22
"""
TENANT = """
[[meter]]
name = "m{0}"

[[tenant]]
name = "Tenant {0}"
tariff = "business"
meters = {{ m{0} = 1 }}
"""


def write_history(space: Workspace, meters: int, first_year: int) -> int:
    """Writes history.csv with a reading a quarter-hour, of which one in 500 is missing. Gives the Wh used."""
    space.write("meterlog.toml", SITE + "".join(map(TENANT.format, range(meters))))
    chance, counters = random.Random(1), [0] * meters
    moment, end = (datetime(year - 1, 12, 31, 23, tzinfo=UTC) for year in (first_year, LAST_YEAR + 1))
    start = moment
    with (space.folder / "history.csv").open("w") as file:
        file.write("time,meter,active_import_kwh,reactive_import_kvarh\n")
        while moment <= end:
            stamp = moment.isoformat()
            for meter, wh in enumerate(counters):
                if moment in (start, end) or chance.random() > 0.002:
                    file.write(f"{stamp},m{meter},{wh / 1000:.3f},{wh // 2 / 1000:.3f}\n")
                counters[meter] += chance.randrange(500, 5000) if moment < end else 0
            moment += timedelta(minutes=15)
    return sum(counters)


def run() -> None:
    heading("Meters", "Years", "Statements", f"Seconds, median of {RUNS}", "Resident MiB")
    for meters, years in [(31, 1), (310, 1), (31, 10)]:
        with workspace() as space:
            first_year = LAST_YEAR + 1 - years
            used_wh = write_history(space, meters, first_year)
            space.meterlog("import history.csv --decimal point")
            words = f"bill --from {first_year}-01-01 --to {LAST_YEAR + 1}-01-01 --format json"
            runs = [space.meterlog(words) for _ in range(RUNS)]
            statements = json.loads(runs[0].stdout)
            billed_wh = sum(round(statement["energy_kwh"] * 1000) for statement in statements)
            if billed_wh != used_wh:
                raise ValueError(f"{used_wh} Wh were used, but {billed_wh} billed")
            seconds = statistics.median(each.seconds for each in runs)
            row(meters, years, len(statements), f"{seconds:.2f}", f"{runs[0].peak_mib:.0f}")
