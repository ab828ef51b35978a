"""Programs written for a release keep working, and what they stored keeps opening."""

import functools
import json
import pathlib
import pickle
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

from tests import checks
from tests.promises import record

RELEASE = pathlib.Path(__file__).parent / "1"


def promised(part):
    return json.loads((RELEASE / f"{part}.json").read_text("utf-8"))


@functools.cache
def stored(part):
    return pickle.loads((RELEASE / f"{part}.pickle").read_bytes())


def breaks(old, new):
    """Whether some call that fits the `old` signature fails, or means something else, now."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now or default not in (None, now[name][2]):
            return True
        if kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            return True
    known = {name for name, _, _ in old}
    return any(name not in known and default is None for name, _, default in new)


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, False),
        (lambda b, a=1, *, c=2: 0, True),
        (lambda a, b=2, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_break_is_seen(new, broken):
    assert breaks(record.signature(lambda a, b=1, *, c=2: 0), record.signature(new)) == broken


def test_names_and_signatures():
    now = record.public_names()
    released = promised("signatures").items()
    assert not [name for name, old in released if breaks(old, record.signature(now[name]))]


def test_attributes_and_methods():
    laws = stored("laws") | jax.eval_shape(record.built_laws)
    for name, members in promised("members").items():
        now = record.members(laws[name])
        assert set(members) <= set(now), name
        assert not [m for m, old in members.items() if old and breaks(old, now[m])], name


def test_leaves_of_named_families():
    for laws in (record.families(), stored("laws")):
        assert {name: record.leaves(laws[name]) for name in promised("leaves")} == promised(
            "leaves"
        )


@pytest.mark.parametrize("name", promised("laws"))
def test_a_stored_law(name, key):
    dist = stored("laws")[name]
    again = pickle.loads(pickle.dumps(dist))
    assert jax.tree.structure(again) == jax.tree.structure(dist)
    named = name in promised("leaves")  # their draws come from their leaves alone

    @jax.jit
    def use(dist):
        if named:
            return record.behaviour(dist), None
        draws = dist.sample(key, 20_000)
        median = dist.quantile(0.5)
        return record.behaviour(dist), ((draws <= median).sum(0), dist.cdf(median))

    actual, below = use(again)
    for method, expected in promised("laws")[name].items():
        np.testing.assert_allclose(actual[method], expected, 2e-5, 1e-7, err_msg=method)
    for hits, probability in [] if named else np.broadcast(*below):
        checks.assert_frequency(hits, 20_000, probability)


@pytest.mark.parametrize("name", promised("results"))
def test_a_stored_result(name):
    result = stored("results")[name]
    for copy in (result, pickle.loads(pickle.dumps(result)), jax.tree.map(lambda x: x, result)):
        for field, expected in promised("results")[name].items():
            np.testing.assert_equal(record.plain(getattr(copy, field)), expected, field)
        assert repr(copy)


def test_new_pickles_name_no_private_class():
    for thing in (*stored("laws").values(), *stored("results").values()):
        assert set(re.findall(rb"jaxrv\._[a-z_.]+", pickle.dumps(thing))) == {b"jaxrv._pickles"}


def test_old_pickles_load_before_jaxrv_is_imported():
    program = f"import pickle; pickle.load(open({str(RELEASE / 'results.pickle')!r}, 'rb'))"
    subprocess.run([sys.executable, "-c", program], cwd=RELEASE.parents[2], check=True)
