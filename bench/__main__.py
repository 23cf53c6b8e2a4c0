"""Run the benchmarks: each section in this folder, then its pytest-benchmark files.

What bench/NAME.py prints belongs in the docs between the lines ``<!-- bench/NAME.py -->`` and
``<!-- end -->``, and --write puts it there, unless it had to leave something out.
"""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

from .common import LEFT_OUT

HERE = Path(__file__).parent
# These answer a question when asked, and have no figures of their own.
TOOLS = {"bench", "gate", "hotspots", "long_log"}


def scripts() -> dict[str, str]:
    """The module of each script, by its path."""
    found = {}
    for path in sorted(HERE.rglob("*.py")):
        if '__name__ == "__main__"' in path.read_text("utf-8"):
            script = (path.parent if path.stem == "__main__" else path).relative_to(HERE.parent)
            if script.stem not in TOOLS:
                found[script.as_posix()] = ".".join(script.with_suffix("").parts)
    return found


def write(script: str, text: str) -> None:
    section = re.compile(rf"(<!-- {re.escape(script)} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in [HERE.parent / "README.md", *HERE.parent.glob("docs/*.md")]:
        old = page.read_text("utf-8")
        if (new := section.sub(lambda match: match[1] + text + match[2], old)) != old:
            page.write_text(new, "utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    known = ", ".join(Path(script).stem for script in scripts())
    parser.add_argument("names", nargs="*", metavar="SECTION", help=f"only these, of: {known}")
    parser.add_argument("--write", action="store_true", help="put the figures in the docs")
    args = parser.parse_args()
    chosen = {s: m for s, m in scripts().items() if not args.names or Path(s).stem in args.names}
    if unknown := set(args.names) - {Path(script).stem for script in chosen}:
        parser.error(f"no such section: {', '.join(sorted(unknown))}; there are {known}")

    failed = []
    for script, module in chosen.items():
        print(f"\n## {script}\n", flush=True)
        start = time.monotonic()
        command = [sys.executable, "-m", module]
        done = subprocess.run(command, cwd=HERE.parent, stdout=subprocess.PIPE, encoding="utf-8")
        print(f"{done.stdout}({time.monotonic() - start:.0f} s)", flush=True)
        if done.returncode:
            failed.append(script)
        elif args.write and LEFT_OUT in done.stdout:
            print("The docs keep their figures, since these are incomplete.")
        elif args.write:
            write(script, done.stdout)
    if not args.names and any(HERE.rglob("test_*.py")):
        print("\n## pytest-benchmark\n", flush=True)
        if subprocess.run(
            [sys.executable, "-m", "pytest", "-q", "bench"], cwd=HERE.parent
        ).returncode:
            failed.append("pytest bench")
    if failed:
        print(f"\nfailed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
