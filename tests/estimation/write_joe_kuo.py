"""Writes Joe and Kuo's numbers from SciPy's copy: python -m tests.estimation.write_joe_kuo"""

import importlib.resources
import pathlib

import numpy as np

if __name__ == "__main__":
    with np.load(importlib.resources.files("scipy.stats") / "_sobol_direction_numbers.npz") as data:
        polynomial, initial = data["poly"].astype(np.uint32), data["vinit"].astype(np.uint32)
    target = pathlib.Path(__file__).parents[2] / "jaxrv/_estimation/joe_kuo.npz"
    np.savez_compressed(target, polynomial=polynomial, initial=np.asfortranarray(initial))
