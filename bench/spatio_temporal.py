"""The 14-bus under the four simultaneous attacks of Li et al., in times the oracle's error."""

from pysecest._tools.figures import li_nguyen

from .common import print_table, section

SEEDS = (0,)


def main() -> None:
    rows = []
    for seed in SEEDS:
        found = li_nguyen.times_the_oracle(li_nguyen.STEPS, seed)
        ratios = [found[name] for name in ("kalman", "lasso", "certified")]
        rows.append([seed, *ratios])
    head = ["Seed", "`kalman`", f"`lasso`, γ = {li_nguyen.GAMMA:g}", "`certified`"]
    print_table(head, rows)


if __name__ == "__main__":
    section(main)
