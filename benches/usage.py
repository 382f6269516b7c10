"""What a running process has used so far, as Linux counts it."""

from dataclasses import dataclass
from pathlib import Path


def figure(path: Path, key: str) -> int:
    return next(int(line.split()[1]) for line in path.read_text().splitlines() if line.startswith(f"{key}:"))


@dataclass
class Usage:
    cpu_seconds: float
    wake_ups: int
    written_bytes: int
    peak_mib: float
    own_mib: float

    @classmethod
    def of(cls, pid: int) -> "Usage":
        process = Path(f"/proc/{pid}")
        threads = list((process / "task").iterdir())
        return cls(
            sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9,
            sum(figure(thread / "status", "voluntary_ctxt_switches") for thread in threads),
            figure(process / "io", "write_bytes"),
            figure(process / "status", "VmHWM") / 1024,
            figure(process / "status", "RssAnon") / 1024,
        )

    def since(self, earlier: "Usage") -> "Usage":
        return Usage(
            self.cpu_seconds - earlier.cpu_seconds,
            self.wake_ups - earlier.wake_ups,
            self.written_bytes - earlier.written_bytes,
            self.peak_mib,
            self.own_mib,
        )
