"""Which narrow lines `from_logpdf` finds with no hint: python -m benchmarks.sweep_lines

A line is put at random places on a smooth background. It counts as found if the mass below its
middle and the whole mass are right, to a hundredth of its own. A triangle's width is its base, and
a normal's is four standard deviations. Each table has the percentage found at each width.
"""

import argparse
import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxrv

SHAPES = {"triangle": (0, 0.2), "faint triangle": (0, 1e-3), "normal": (1, 0.2)}  # and their mass
# The support, the range of places, and one over the widths: of the support, or of the place.
SUPPORTS = {
    "(1, 2000)": ((1, 2000), (3, 1998), (100, 1000, 4000, 8000, 16_000, 32_000, 128_000)),
    "(0, inf)": ((0, np.inf), (0.1, 2e5), (30, 100, 250, 500, 1000, 2000, 8000)),
    "(-inf, inf)": ((-np.inf, np.inf), (0.1, 2e5), (30, 100, 250, 500, 1000, 2000, 8000)),
}


@functools.partial(jax.jit, static_argnums=0)
def solve(resolution, support, is_normal, mass, middle, width, scale):
    def logpdf(x):
        z = (x - middle) / width
        normal = 4 * jnp.exp(-8 * z * z) / np.sqrt(2 * np.pi)
        line = jnp.where(is_normal, normal, 2 * jnp.maximum(0, 1 - 2 * abs(z)))
        return jnp.log(jnp.exp(-abs(x) / scale) / scale + mass * line / width)

    dist = jaxrv.from_logpdf(logpdf, tuple(support), resolution=resolution)
    return dist.info.ok, jnp.exp(dist.info.log_normalizer), dist.cdf(middle)


def is_found(resolution, support, is_normal, mass, middle, width, scale):
    numbers = np.float32([mass, middle, width, scale])
    ok, total, cdf = jax.device_get(solve(resolution, np.float32(support), is_normal, *numbers))
    low, below, high = (
        np.sign(x) * -np.expm1(-abs(x) / scale) for x in np.insert(support, 1, middle)
    )
    errors = total - (high - low + mass), total * cdf - (below - low + mass / 2)
    return ok and np.abs(errors).max() < mass / 100


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resolution", type=int, default=8000)
    parser.add_argument("--places", type=int, default=200)
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    for title, (support, places, parts) in SUPPORTS.items():
        finite, support = np.isfinite(support).all(), np.array(support, float)
        print(f"\n| on {title} |", " | ".join(f"1/{part:,}" for part in parts), "|")
        print("|---" * (len(parts) + 1) + "|")
        for name, shape in SHAPES.items():
            row = []
            for part in parts:
                if finite:
                    width = np.ptp(support) / part
                    middles = rng.uniform(places[0] + width, places[1] - width, options.places)
                    lines = [(x, width, 500.0) for x in np.float32(middles)]
                else:
                    middles = np.exp(rng.uniform(*np.log(places), options.places))
                    lines = [(x, x / part, x * rng.uniform(0.3, 3)) for x in np.float32(middles)]
                found = [is_found(options.resolution, support, *shape, *line) for line in lines]
                row.append(f"{100 * np.mean(found):.4g}")
            print(f"| {name} |", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
