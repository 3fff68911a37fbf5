"""Plans of small radial studies against enumeration by ``runpp``: ``python -m benchmarks.enumeration [SEEDS]``."""

import argparse
import hashlib
import json
import sys
import warnings
from collections import Counter
from dataclasses import asdict
from functools import partial
from pathlib import Path
from time import process_time

from tests.generated.enumeration import Cheapest, cheapest
from tests.generated.radial import Radial, draw_radial
from tests.generated.radial_check import check_against
from tests.generated.radial_futures import check_futures, draw_futures, least_expected

FAILED = "FAILED"
STUDIES = 200


def enumerated(study: Radial, cache: Path | None) -> Cheapest | None:
    """The enumeration's answer. The file keeps it under a hash of the study, so a changed study is enumerated anew."""
    tables = [study.net[name] for name in ("bus", "line", "trafo", "switch", "load", "sgen", "time_step")]
    offers = ["element", "element_index", "changes", "capex_eur", "dig_eur", "lifetime_years", "opex_percent_per_year"]
    tables.append(study.net.grid_candidate[["project", *offers]])
    texts = [table.drop(columns="pp_storage_opt_id", errors="ignore").to_json(double_precision=6) for table in tables]
    key = hashlib.sha256(repr((texts, study.options, study.load, study.outages)).encode()).hexdigest()[:16]
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    if key not in known:
        known[key] = (best := cheapest(study)) and asdict(best)
        if cache:
            cache.write_text(json.dumps(known, indent=1))
    return known[key] and Cheapest(**known[key])


def main() -> int:
    """Print each failure and a count of the endings. The exit code is 1 if any study failed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.enumeration")
    parser.add_argument("seeds", type=int, nargs="*", default=range(STUDIES), help=f"default: the first {STUDIES}")
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the enumeration's answers")
    parser.add_argument("--unsteady", action="store_true", help="with loads and plants that arrive, or shrink")
    parser.add_argument("--futures", action="store_true", help="with scenarios, and a year in which they are known")
    parser.add_argument("--verbose", action="store_true", help="print every study")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    verdicts, planning_s = Counter[str](), 0.0
    for seed in args.seeds:
        if args.futures:
            check = partial(check_futures, *(drawn := draw_futures(seed)), least_expected(*drawn))
        else:
            check = partial(check_against, study := draw_radial(seed, args.unsteady), enumerated(study, args.cache))
        started = process_time()
        try:
            verdict, problem = check(), ""
        except Exception as error:
            verdict, problem = FAILED, f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"
        verdicts[verdict] += 1
        planning_s += (seconds := process_time() - started)
        if problem or args.verbose:
            print(f"seed {seed} ({seconds:.1f} s): {problem or verdict}", flush=True)
    endings = "; ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    print(f"{len(args.seeds)} studies, planned in {planning_s:.0f} s: {endings}")
    return int(FAILED in verdicts)


if __name__ == "__main__":
    sys.exit(main())
