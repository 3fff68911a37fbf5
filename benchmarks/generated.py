"""Check any number of generated studies: ``python -m benchmarks.generated [COUNT] [--first SEED]``."""

import argparse
import sys
import traceback
from collections import Counter
from functools import partial
from time import perf_counter

import loky

from pp_storage_opt.parallel import run_studies
from tests.generated.checks import check

FAILED = "FAILED"


def outcome(seed: int, gas: bool, thorough: bool, surplus: bool) -> tuple[str, str, float]:
    """How a study ended, what went wrong if it failed, and the seconds taken."""
    started = perf_counter()
    try:
        verdict, problem = check(seed, gas, thorough, surplus), ""
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        verdict, problem = FAILED, f"{type(error).__name__} in {place.name}: {' '.join(str(error).split())[:300]}"
    return verdict, problem, perf_counter() - started


def main() -> int:
    """Print each failure and a count of the endings. The exit code is 1 if any study failed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.generated")
    parser.add_argument("count", type=int, nargs="?", default=100, help="how many studies (default: 100)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--gas", action="store_true", help="couple each to a gas net; needs the extra 'gas'")
    parser.add_argument("--surplus", action="store_true", help="draw substations whose feed-in breaks a limit")
    parser.add_argument("--quick", action="store_true", help="check each plan, but compare it with no other study")
    parser.add_argument("--workers", type=int, default=loky.cpu_count(), help="processes (default: one per core)")
    parser.add_argument("--verbose", action="store_true", help="print every study")
    args = parser.parse_args()
    seeds, verdicts = args.seeds or range(args.first, args.first + args.count), Counter[str]()
    check_seed = partial(outcome, gas=args.gas, thorough=not args.quick, surplus=args.surplus)
    for seed, ended in zip(seeds, run_studies(check_seed, seeds, args.workers), strict=True):
        verdict, problem, seconds = ended or (FAILED, "its worker died", 0.0)
        verdicts[verdict] += 1
        if problem or args.verbose:
            print(f"seed {seed} ({seconds:.1f} s): {problem or verdict}", flush=True)
    print(f"{len(seeds)} studies:", ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))
    return int(FAILED in verdicts)


if __name__ == "__main__":
    sys.exit(main())
