"""How many records a second `collect` confirms for 1,000 sites, each on its own connection with a batch in flight."""

import json
import os
import pwd
import resource
import selectors
import socket
import subprocess
import time
from pathlib import Path

from usage import Usage
from workspace import METERLOG, Workspace, free_port, heading, row, wait_until, workspace

SITES, ROUNDS, METERS = 1000, 20, 31
LONGEST_SECONDS = 300
CONNECT, PUBLISH, SUBSCRIBE = 0x10, 0x30, 0x82
VALUES = (
    '{"active_import_kwh":%d.4,"active_export_kwh":0,"reactive_import_kvarh":%d.1,"reactive_export_kvarh":12.5,'
    '"demand_kw":12.31,"demand_max_kw":40.07}'
)


def packet(kind: int, body: bytes) -> bytes:
    """Just enough of MQTT 3.1.1, at QoS 0: a library's thread for each site would be all that is measured."""
    length, rest = b"", len(body)
    while rest > 127:
        length, rest = length + bytes([rest & 127 | 128]), rest >> 7
    return bytes([kind]) + length + bytes([rest]) + body


def text(words: str) -> bytes:
    return len(words).to_bytes(2, "big") + words.encode()


def batch(number: int) -> bytes:
    records = ",".join(
        f'{{"seq":{number * METERS + meter + 1},"type":"reading","meter":"m{meter}","job":"default",'
        f'"time":"2026-10-01T10:{number:02}:00Z","delay_ms":84,"values":{VALUES % (90_000 + number, 30_000 + meter)}}}'
        for meter in range(METERS)
    )
    return f'{{"version":1,"site":"any","stream":"0123456789abcdef","records":[{records}]}}'.encode()


class Site:
    def __init__(self, name: str, port: int) -> None:
        self.topic, self.sent, self.heard = text(f"meterlog/{name}/data"), 0, b""
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=LONGEST_SECONDS)
        self.socket.sendall(packet(CONNECT, text("MQTT") + b"\x04\x02\x00\x00" + text(name)))
        self.socket.sendall(packet(SUBSCRIBE, b"\x00\x01" + text(f"meterlog/{name}/ack") + b"\x00"))

    def send(self, batches: list[bytes]) -> None:
        self.socket.sendall(packet(PUBLISH, self.topic + batches[self.sent]))
        self.sent, self.heard = self.sent + 1, b""

    def is_confirmed(self) -> bool:
        self.heard += self.socket.recv(4096)
        return f'"seq":{self.sent * METERS}}}'.encode() in self.heard


def exchange(sites: list[Site]) -> float:
    batches, waiting, start = [batch(number) for number in range(ROUNDS)], selectors.DefaultSelector(), time.monotonic()
    for site in sites:
        waiting.register(site.socket, selectors.EVENT_READ, site)
        site.send(batches)
    while waiting.get_map():
        if time.monotonic() - start > LONGEST_SECONDS:
            raise TimeoutError("not every batch was confirmed")
        for site in [key.data for key, _ in waiting.select(1) if key.data.is_confirmed()]:
            if site.sent < ROUNDS:
                site.send(batches)
            else:
                waiting.unregister(site.socket)
    return time.monotonic() - start


def query(url: str, sql: str) -> str:
    return subprocess.run(["psql", "-XAt", url, "-c", sql], capture_output=True, text=True, check=False).stdout.strip()


def postgres(space: Workspace) -> str:
    """With its default settings. It refuses to run as root."""
    programs, port = next(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent, free_port()
    nobody = pwd.getpwnam("nobody")
    user = f"setpriv --reuid {nobody.pw_uid} --regid {nobody.pw_gid} --clear-groups" if os.geteuid() == 0 else ""
    space.folder.chmod(0o777)
    space.start(f"{user} {programs}/initdb -D data -U bench -A trust -E UTF8".split(), "postgres.log").wait()
    space.start([*f"{user} {programs}/postgres -D data -h 127.0.0.1 -p {port} -k".split(), ""], "postgres.log")
    url = f"postgres://bench@127.0.0.1:{port}/postgres"
    wait_until("PostgreSQL", lambda: query(url, "SELECT 1") == "1")
    return url


def trial(collectors: int) -> None:
    with workspace() as space:
        url, port, records = postgres(space), free_port(), SITES * ROUNDS * METERS
        broker = space.mosquitto(port, f"max_queued_messages {2 * SITES}\n")
        command = [METERLOG, "collect", "--broker", f"mqtt://127.0.0.1:{port}", "--database", url]
        pids = [space.start(command, "collect.log").pid for _ in range(collectors)]
        wait_until(
            "the collectors", lambda: (space.folder / "collect.log").read_text().count("collecting") == collectors
        )
        sites = [Site(f"site{number}", port) for number in range(SITES)]
        seconds = exchange(sites)
        backends = query(url, "SELECT json_agg(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid()")
        cpu = [sum(Usage.of(pid).cpu_seconds for pid in part) for part in (pids, json.loads(backends), [broker.pid])]
        if (stored := query(url, "SELECT count(*) FROM meterlog.readings")) != str(records):
            raise ValueError(f"{records} records were confirmed, but {stored} stored")
        size = int(query(url, "SELECT pg_total_relation_size('meterlog.readings')")) / records
        shares = " / ".join(f"{1e6 * seconds / records:.0f}" for seconds in cpu)
        row(collectors, f"{records / seconds:,.0f}", shares, f"{Usage.of(pids[0]).peak_mib:.0f}", f"{size:.0f}")
        for site in sites:
            site.socket.close()


def run() -> None:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    cpu = "CPU µs a record: collectors / PostgreSQL / broker"
    heading("Collectors", "Records a second", cpu, "Resident MiB of a collector", "Bytes stored a record")
    trial(1)
    trial(2)
