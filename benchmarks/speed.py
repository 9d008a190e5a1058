"""Run every speed benchmark in turn, each in a process of its own. Keep the machine idle."""

import subprocess
import sys

COMMANDS = (
    ["ssvep_speed"],
    ["transform_speed"],
    ["csdudofn_speed"],
    ["network_speed"],
    ["network_speed", "--memory"],
    ["clip_share", "5"],
    ["scaling"],
)


def main() -> None:
    failed = []
    for name, *options in COMMANDS:
        print(f"\n== {name}", *options, flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *options]).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
