"""The README's chart: how many times as fast as each peer."""

import matplotlib.pyplot as plt

from benchmarks.harness import rounded

HEADLINE = {
    "normal": "normal",
    "gamma(2.5)": "gamma",
    "beta(2, 4)": "beta",
    "gradient of gamma draws, a shape per element, 1/8 as many": "gradient of gamma",
    "Poisson, a rate per element": "Poisson, many rates",
    "Poisson(100)": "Poisson, one rate",
    "binomial(100, 0.3)": "binomial",
    "gamma(2.5) truncated to (1, 4]": "truncated gamma",
    "a built table of 10^3": "table of weights",
    "building a table of 10^6": "building a table",
    "draws from a built from_logpdf": "any density",
    "rejection, normal from Cauchy": "rejection",
    "Gillespie run, 150 steps of 4,000 paths": "Gillespie run",
    "particle filter, 50 steps of 32 filters of 1,000": "particle filter",
}
COLORS = {"jax.random": "#4c8fc4", "NumPy or SciPy": "#d9822b", "MKL": "#6b9e5b"}
LEFT_OUT = ("TFP", "jax.random approximate")


def draw(results, path):
    _, ax = plt.subplots(figsize=(7, 6), layout="constrained")
    by_name = {result.name: result for result in results}
    shown = [name for name in HEADLINE if name in by_name]
    for place, name in enumerate(shown):
        ratios = {peer: x for peer, (x, _) in by_name[name].ratios.items() if peer not in LEFT_OUT}
        for index, (peer, ratio) in enumerate(ratios.items()):
            group = peer if peer in COLORS else "NumPy or SciPy"
            height = place + 0.29 * (index - (len(ratios) - 1) / 2)
            bar = ax.barh(height, ratio - 1, 0.27, left=1, color=COLORS[group])
            ax.bar_label(bar, [f"{rounded(ratio)}x"], padding=3, fontsize=7)
    ax.set_yticks(range(len(shown)), [HEADLINE[name] for name in shown])
    ax.set(xscale="log", xlabel="the peer's time over jaxrv's (float32, CPU)")
    ax.margins(x=0.1)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.xaxis.set_major_formatter("{x:g}x")
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        [plt.Rectangle((0, 0), 1, 1, color=color) for color in COLORS.values()],
        COLORS,
        frameon=False,
        loc="lower right",
    )
    ax.figure.savefig(path, dpi=130)
