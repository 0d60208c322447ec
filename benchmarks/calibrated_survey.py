"""Measures abc-calibrated on problems shaped like a survey's: coverage, width and cost.

    python benchmarks/calibrated_survey.py [--replicates N] [--n-s N...] [--seed N] [--only NAME...] [PART...]

`table` has linear problems with exact answers, `variants` the same kinds in other sizes and shapes, `curved` a
12-parameter toy of tomographic shear with truths from the prior, and `cost` the growth with the parameters.
The exit status is 1 if a figure is off target.
"""

import argparse
import sys
import time

import numpy as np

import calibrated_problems as problems

LEVELS = np.array([0.6827, 0.95])

#: Binomial errors by which a coverage may fall short. One cell in 700 does so by chance.
ALLOWED_ERRORS = 3.0

TABLE = {name: {} for name in ("plain", "nuisance", "survey", "louder", "decades", "correlated")}
VARIANTS = [
    ("plain", {"size": 5}),
    ("bounded", {"count": 4}),
    ("nuisance", {"count": 12, "each": 4, "sd": 2.0, "mode": 1.5}),
    ("survey", {"size": 90, "count": 13, "correlation": 0.8, "seed": 1}),
    ("louder", {"size": 20, "factor": 0.4}),
    ("decades", {"size": 48, "span": 3.0, "blocks": 4}),
    ("correlated", {"size": 80, "correlation": 0.9, "white": 0.1}),
]

#: The widest median half-width over the exact posterior's, by problem and n_s.
WIDEST = {
    ("nuisance", 5): 2.0,
    ("nuisance", 20): 1.55,
    ("survey", 10): 1.2,
    ("decades", 10): 1.2,
    ("correlated", 10): 1.35,
}
MOST_CALLS, FEWEST_EFFECTIVE, MOST_CPU_RATIO = 4000, 400, 25


def rank(posterior, name, value):
    """The level of the smallest central interval that holds the value. An unusable run holds nothing."""
    return 1 if posterior.unusable else abs(2 * posterior.weights @ (posterior[name] < value) - 1)


def coverage(ranks, place, misses):
    shares = np.mean(np.array(ranks)[:, None] < LEVELS, axis=0)
    text = " / ".join(f"{100 * share:.0f}" for share in shares)
    if np.any(shares < LEVELS - ALLOWED_ERRORS * np.sqrt(LEVELS * (1 - LEVELS) / len(ranks))):
        misses.append(f"{place}: coverage {text}")
    return text


def replicates(problem, n_s, arguments):
    return (problem.replicate(n_s, [arguments.seed, n_s, number]) for number in range(arguments.replicates))


def linear_rows(cases, arguments, misses):
    print(
        "\nEach cell: % of `a` in its 68% / 95% intervals; the same of the (a, b) region; width over exact\n"
    )
    print("| Problem | " + " | ".join(f"n_s = {n_s}" for n_s in arguments.n_s) + " |")
    print("|---" * (1 + len(arguments.n_s)) + "|")
    for name, shape in cases:
        if arguments.only and name not in arguments.only:
            continue
        problem, cells = getattr(problems, name)(**shape), []
        for n_s in arguments.n_s:
            singles, regions, widths, place = [], [], [], f"{name}, n_s = {n_s}"
            for truth, posterior in replicates(problem, n_s, arguments):
                singles.append(rank(posterior, "a", truth[0]))
                regions.append(problems.region_rank(posterior, "a", "b", truth[:2]))
                widths.append(np.ptp(posterior.interval("a", LEVELS[0])) / 2 / problem.exact_sd)
            width = np.nanmedian(widths)
            misses += [f"{place}: width {width:.2f}"] * bool(
                not shape and width > WIDEST.get((name, n_s), np.inf)
            )
            cells.append(
                f"{coverage(singles, place, misses)}; {coverage(regions, place, misses)}; {width:.2f}"
            )
        print(f"| {name} {shape or ''} | {' | '.join(cells)} |", flush=True)


def curved_rows(arguments, misses):
    problem = problems.curved()
    names = ["Omega_m", "sigma_8", "S8", "A_IA", "h", "feedback", "dz_0"]
    print("\n| n_s | " + " | ".join(names) + " | (Omega_m, S8) | calls |\n" + "|---" * (3 + len(names)) + "|")
    for n_s in arguments.n_s:
        ranks, calls = [], []
        for truth, posterior in replicates(problem, n_s, arguments):
            values = dict(zip(problem.priors, truth, strict=True)) | {
                "S8": truth[1] * np.sqrt(truth[0] / 0.3)
            }
            region = problems.region_rank(posterior, "Omega_m", "S8", [values["Omega_m"], values["S8"]])
            ranks.append([*(rank(posterior, name, values[name]) for name in names), region])
            calls.append(posterior.model_calls)
        cells = [coverage(column, f"curved, n_s = {n_s}", misses) for column in np.transpose(ranks)]
        print(f"| {n_s} | {' | '.join(cells)} | {np.median(calls):.0f} |", flush=True)


def cost_rows(misses, count=10):
    print(
        "\n| Problem | Parameters | Calls | Effective sample | CPU seconds | Over two parameters' |\n"
        + "|---" * 6
        + "|"
    )
    cases = [("survey", {"count": size - 2}) for size in (2, 30, 50)] + [
        ("curved", {"bins": n}) for n in (3, 12, 22)
    ]
    problems.survey().replicate(10, 0)
    least = None
    for name, shape in cases:
        problem, start = (
            getattr(problems, name)(**shape, **{"bands": 4} if shape.get("bins", 0) > 3 else {}),
            time.process_time(),
        )
        runs = [problem.replicate(10, seed)[1] for seed in range(count if name == "survey" else 2)]
        seconds, size = (time.process_time() - start) / len(runs), len(problem.priors)
        least = least or seconds
        calls, effective = (
            max(run.model_calls for run in runs),
            min(1 / (run.weights @ run.weights) for run in runs),
        )
        print(
            f"| {name} | {size} | {calls} | {effective:.0f} | {seconds:.2f} | {seconds / least:.1f} |",
            flush=True,
        )
        is_dear = size <= 30 and (
            calls > MOST_CALLS or (name == "survey" and seconds > MOST_CPU_RATIO * least)
        )
        misses += [f"{name}: the cost of {size} parameters"] * bool(is_dear or effective < FEWEST_EFFECTIVE)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", default=["table", "variants", "curved", "cost"])
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--n-s", type=int, nargs="+", default=[3, 5, 10, 20])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="of the linear problems")
    arguments, misses = parser.parse_args(), []
    parts = {
        "table": lambda: linear_rows(TABLE.items(), arguments, misses),
        "variants": lambda: linear_rows(VARIANTS, arguments, misses),
        "curved": lambda: curved_rows(arguments, misses),
        "cost": lambda: cost_rows(misses),
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is called {unknown.pop()}. Choose from {', '.join(parts)}.")
    for part in arguments.parts:
        parts[part]()
    print(*(f"MISS {miss}" for miss in misses), sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
