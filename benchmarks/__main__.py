"""The command line: `python -m benchmarks`."""

import argparse
import platform
import signal
import sys
from pathlib import Path

from benchmarks import plan, report, runner
from benchmarks.errors import BenchmarkError
from benchmarks.processes import version_of
from benchmarks.results import Results
from benchmarks.servers import SERVERS

LARGE_FOLDER = 100_000


def comma_separated(text: str) -> list[str]:
    return list(dict.fromkeys(text.split(",")))


def make_parser() -> argparse.ArgumentParser:
    catalogue = "\n\n".join(
        f"{section.name}:\n" + "\n".join(f"  {row.name:<24}{row.title}" for row in section.rows)
        for section in plan.sections(LARGE_FOLDER)
    )
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Time davs3 and its peers over a simulated S3 link.\n"
        "The tables go to stdout, and progress to stderr.",
        epilog=catalogue,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--servers",
        type=comma_separated,
        default=list(SERVERS),
        metavar="A,B",
        help=f"any of {', '.join(SERVERS)} (default: all)",
    )
    parser.add_argument(
        "--only",
        type=comma_separated,
        default=["*"],
        metavar="A,B",
        help="sections or rows from the list below, or patterns like 'get-*'; a row brings along"
        " the rows that it needs (default: all)",
    )
    parser.add_argument(
        "--repeat",
        type=int,
        default=3,
        metavar="N",
        help=f"runs of each workload that takes under {runner.SLOW} s (default: %(default)s)",
    )
    parser.add_argument(
        "--large-folder",
        type=int,
        default=LARGE_FOLDER,
        metavar="FILES",
        help="size of the largest folder in the growth rows and of the search rows' volume, and"
        " half that of the scale rows' volume (default: %(default)s)",
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every sample here")
    return parser


def parse_options() -> argparse.Namespace:
    parser = make_parser()
    options = parser.parse_args()
    if options.repeat < 1:
        parser.error("--repeat must be at least 1")
    if options.large_folder < 100:
        parser.error("--large-folder must be at least 100")
    if options.json and not options.json.parent.is_dir():
        parser.error(f"there is no folder {options.json.parent} for --json")
    if unknown := [name for name in options.servers if name not in SERVERS]:
        parser.error(f"no server is called {unknown[0]}: choose from {', '.join(SERVERS)}")
    for pattern in options.only:
        chosen = (plan.select(section, [pattern]) for section in plan.sections(LARGE_FOLDER))
        if not any(set(row.servers) & set(options.servers) for part in chosen for row in part.rows):
            parser.error(f"no row of the chosen servers matches {pattern}: see --help")
    return options


def main() -> None:
    options = parse_options()
    sections = [plan.select(part, options.only) for part in plan.sections(options.large_folder)]
    # Being told to end unwinds the stack like Ctrl-C, which stops the servers and frees the disk.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)

    results: Results = {}
    versions = [f"Python {platform.python_version()}"]
    try:
        versions += dict.fromkeys(SERVERS[name].version() for name in options.servers)
        versions.append(version_of("weed").replace("weed", "SeaweedFS"))
        runner.run(sections, options.servers, options.repeat, results)
    except BenchmarkError as error:
        sys.exit(f"The benchmark failed. {error}")
    except KeyboardInterrupt:
        sys.exit("The benchmark was interrupted.")
    finally:
        if results:
            print(report.markdown(sections, results, versions, options.repeat))
            if options.json:
                options.json.write_text(report.as_json(sections, results, versions))


if __name__ == "__main__":
    main()
