"""meterlog, collectd and modpoll in turn, on one line and one broker, all at QoS 1."""

import json
import os
from collections.abc import Callable
from pathlib import Path

from line import BAUD, CHANNELS, CHARACTER, REGISTERS, Line
from polling import await_pause, configure, measure, open_line
from workspace import METERLOG, Workspace, free_port, heading, row, stop, workspace

METERS = 8
PERIOD = 5
SWEEP = METERS * len(CHANNELS)
# Longer than meterlog's and the peers' waits between two tries after this outage.
OUTAGE_SWEEPS, RECOVERY_SWEEPS = 3, 5


def meterlog(space: Workspace, line: Line, broker: int) -> list[str]:
    configure(space, [line], f"*/{PERIOD} * * * * *", broker)
    return [METERLOG, "run"]


def collectd(space: Workspace, line: Line, broker: int) -> list[str]:
    """Its plugin knows only a request for each value. One thread for reading and one for writing save memory."""
    data = "".join(
        f'<Data "{name}">\nRegisterBase {2 * index}\nRegisterType Uint32\nType gauge\nInstance "{name}"\n'
        f"Scale {scale}\n</Data>\n"
        for index, (name, scale, _, _) in enumerate(CHANNELS)
    )
    collects = "".join(f'Collect "{name}"\n' for name, _, _, _ in CHANNELS)
    slaves = "".join(f'<Slave {n}>\nInstance "m{n}"\n{collects}</Slave>\n' for n in range(1, METERS + 1))
    path = space.write(
        "collectd.conf",
        f'Hostname "site"\nFQDNLookup false\nBaseDir "{space.folder}"\nInterval {PERIOD}\n'
        "ReadThreads 1\nWriteThreads 1\nLoadPlugin modbus\nLoadPlugin mqtt\nLoadPlugin csv\n"
        f'<Plugin modbus>\n{data}<Host "site">\nDevice "{line.port}"\nBaudrate {BAUD}\n{slaves}</Host>\n</Plugin>\n'
        f'<Plugin mqtt>\n<Publish "broker">\nHost "127.0.0.1"\nPort {broker}\nQoS 1\n</Publish>\n</Plugin>\n'
        f'<Plugin csv>\nDataDir "{space.folder}/csv"\n</Plugin>\n',
    )
    return ["/usr/sbin/collectd", "-f", "-C", str(path)]


def modpoll(space: Workspace, line: Line, broker: int) -> list[str]:
    """One request a meter, and the standard's silence in place of its default of 0.5 s."""
    refs = "".join(f"ref,{name},{2 * index},uint32,r,,{scale}\n" for index, (name, scale, _, _) in enumerate(CHANNELS))
    devices = (f"device,m{n},{n}\npoll,holding_register,0,{REGISTERS},BE_BE\n{refs}" for n in range(1, METERS + 1))
    space.write("modpoll.csv", "".join(devices))
    words = f"-d -f modpoll.csv -r {PERIOD} --interval {3.5 * CHARACTER:.4f} --serial {line.port} --serial-baud {BAUD}"
    words += f" --mqtt-host 127.0.0.1 --mqtt-port {broker} --mqtt-version 5.0 --mqtt-qos 1 --loglevel ERROR"
    return [os.environ["MODPOLL"], *words.split()]


def heard(log: Path) -> tuple[int, int]:
    """The values that a subscriber got, each counted once, and the bytes of all topics and payloads."""
    values, messages, seqs = 0, log.read_bytes().splitlines(), set()
    for topic, _, payload in (message.partition(b" ") for message in set(messages)):
        if topic.startswith(b"collectd/"):
            values += 1
        elif topic.startswith(b"modpoll/"):
            values += len(json.loads(payload))
        elif topic.endswith(b"/data"):
            seqs |= {record["seq"] for record in json.loads(payload)["records"] if record["type"] == "reading"}
    return values + len(seqs) * len(CHANNELS), sum(map(len, messages))


def trial(space: Workspace, line: Line, launch: Callable[[Workspace, Line, int], list[str]]) -> list[str]:
    port, name = free_port(), launch.__name__
    # The subscriber's session outlasts the outage, so that only the sender can lose anything.
    settings = f"persistence true\npersistence_file {name}.mosquitto\nmax_queued_messages 0\n"
    broker = space.mosquitto(port, settings)
    subscriber = space.start(f"mosquitto_sub -h 127.0.0.1 -p {port} -q 1 -c -i bench -v -t #".split(), f"{name}.heard")
    line.log.clear()
    process = space.start(launch(space, line, port), f"{name}.log")
    await_pause([line], 2 * SWEEP)
    _, bytes_before = heard(space.folder / f"{name}.heard")
    used, values = measure(process.pid, [line], 8 * SWEEP)
    if complaints := (space.folder / f"{name}.log").read_text()[2000:]:
        raise ValueError(f"{name} fills its log, which would count as written: {complaints[:300]}")
    (values_heard, bytes_heard), values_read = heard(space.folder / f"{name}.heard"), line.values()
    ratio = line.sweep_ratio()

    stop(broker)
    await_pause([line], values_read + OUTAGE_SWEEPS * SWEEP)
    broker = space.mosquitto(port, settings)
    await_pause([line], values_read + (OUTAGE_SWEEPS + RECOVERY_SWEEPS) * SWEEP)
    lost = line.values() - values_read - (heard(space.folder / f"{name}.heard")[0] - values_heard)
    for each in (process, subscriber, broker):
        stop(each)
    return [
        f"{ratio:.2f}",
        f"{used.own_mib:.1f}",
        f"{used.peak_mib:.1f}",
        f"{1e6 * used.cpu_seconds / values:.0f}",
        f"{used.written_bytes / values:.0f}",
        f"{(bytes_heard - bytes_before) / values:.0f}",
        f"{lost} of {OUTAGE_SWEEPS * SWEEP}",
    ]


def run() -> None:
    memory = "Own MiB", "Resident MiB"
    heading("", "Sweep / wire", *memory, "CPU µs a value", "Bytes written a value", "MQTT bytes a value", "Lost")
    with workspace() as space:
        line = open_line(space, METERS)
        for launch in (meterlog, collectd, modpoll):
            row(launch.__name__, *trial(space, line, launch))
        files = [path.read_bytes() for path in (space.folder / "csv").rglob("*") if path.is_file()]
        stored = sum(map(len, files)) / sum(len(file.splitlines()) - 1 for file in files)
        print(f"\ncollectd stored {stored:.0f} bytes a value.")
