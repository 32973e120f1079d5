"""How much memory each process of a stack has needed, for sizing a cluster."""

from pathlib import Path

from indexloom_cli.stack import Stack


def peak_megabytes(stack: Stack, work: str) -> dict[str, float]:
    """Empty except on Linux, whose kernel keeps each process's highest resident size."""
    peaks = {}
    for name, process in stack.processes.items():
        if (status := Path(f"/proc/{process.pid}/status")).exists():
            [kibibytes] = (
                line.split()[1]
                for line in status.read_text().splitlines()
                if line.startswith("VmHWM")
            )
            peaks[f"{work}_{name.removesuffix('-0')}_mb"] = int(kibibytes) * 1024 / 1e6
    return peaks
