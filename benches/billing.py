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
OTHER_TARIFFS = """
[[tariff]]
name = "flat"
currency = "EUR"
energy = 0.25

[[tariff]]
name = "dynamic"
currency = "EUR"
charge = [
    { name = "Energy", per = "kwh", prices = "prices.csv", price = 0.02 },
    { name = "Demand", per = "kw", ratchet = { percent = 80, months = 11 }, price = 4.1 },
]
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
    space.write("meterlog.toml", SITE + OTHER_TARIFFS + "".join(map(TENANT.format, range(meters))))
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


def write_prices(space: Workspace) -> None:
    """A price for each hour of the last year, in UTC. One in six is negative."""
    chance, start = random.Random(2), datetime(LAST_YEAR - 1, 12, 31, tzinfo=UTC)
    hours = (start + timedelta(hours=hour) for hour in range(368 * 24))
    rows = (f"{hour.isoformat()},{chance.uniform(-0.05, 0.25):.5f}\n" for hour in hours)
    space.write("prices.csv", "time,price\n" + "".join(rows))


def run() -> None:
    heading("Meters", "Years", "Tariff", "Statements", f"Seconds, median of {RUNS}", "Resident MiB")
    cases = [(31, 1, ["flat", "dynamic", "business"]), (310, 1, ["business"]), (31, 10, ["business"])]
    for meters, years, tariffs in cases:
        with workspace() as space:
            first_year = LAST_YEAR + 1 - years
            used_wh = write_history(space, meters, first_year)
            write_prices(space)
            space.meterlog("import history.csv --decimal point")
            for tariff in tariffs:
                words = f"bill --from {first_year}-01-01 --to {LAST_YEAR + 1}-01-01 --tariff {tariff} --format json"
                runs = [space.meterlog(words) for _ in range(RUNS)]
                statements = json.loads(runs[0].stdout)
                lines = [line for statement in statements for line in statement["lines"] if line["unit"] == "kWh"]
                billed_wh = round(sum(line["quantity"] * 1000 for line in lines))
                if billed_wh != used_wh:
                    raise ValueError(f"{used_wh} Wh were used, but {billed_wh} billed")
                seconds = statistics.median(each.seconds for each in runs)
                row(meters, years, tariff, len(statements), f"{seconds:.2f}", f"{runs[0].peak_mib:.0f}")
