"""The README's chart: how many times as fast as each peer."""

import matplotlib.pyplot as plt

from benchmarks.harness import rounded

HEADLINE = {
    "exponential": "exponential",
    "normal": "normal",
    "gamma(2.5)": "gamma",
    "beta(2, 4)": "beta",
    "gradient of gamma draws, a shape per element, 1/8 as many": "gradient of gamma",
    "Poisson, a rate per element": "Poisson",
    "binomial(100, 0.3)": "binomial",
    "normal truncated to (1, 3]": "truncated normal",
    "a built table of 10^3": "table of weights",
    "draws from a built from_logpdf": "any density",
    "rejection, normal from Cauchy": "rejection",
}
COLORS = {"jax.random": "#4c8fc4", "NumPy or SciPy": "#d9822b"}


def draw(results, path):
    _, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
    by_name = {result.name: result for result in results}
    shown = [name for name in HEADLINE if name in by_name]
    for place, name in enumerate(shown):
        ratios = {peer: ratio for peer, (ratio, _) in by_name[name].ratios.items() if peer != "TFP"}
        for index, (peer, ratio) in enumerate(ratios.items()):
            group = peer if peer in COLORS else "NumPy or SciPy"
            height = place + 0.38 * (index - (len(ratios) - 1) / 2)
            bar = ax.barh(height, ratio - 1, 0.36, left=1, color=COLORS[group])
            ax.bar_label(bar, [f"{rounded(ratio)}x"], padding=3, fontsize=8)
    ax.set_yticks(range(len(shown)), [HEADLINE[name] for name in shown])
    ax.set(
        xscale="log",
        xlim=(1, 1.4 * ax.get_xlim()[1]),
        xlabel="the peer's time over jaxrv's (float32, CPU)",
    )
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
