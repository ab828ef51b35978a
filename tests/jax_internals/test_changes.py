"""A change in JAX may cost a convenience, but neither the import nor a right answer."""

import ast
import pathlib
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrv
from jaxrv._base.closure import Closure
from tests import checks

ROOT = pathlib.Path(__file__).parents[2]
INTERNALS = re.compile(r"^jax\.(extend|core|interpreters|_src|experimental\.hijax)\b")
JAXPR_PARTS = re.compile(r"^(primitive|eqns|invars|outvars|jaxpr|make_jaxpr)$")


def uses_of_internals(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from filter(INTERNALS.match, (module + name.name for name in node.names))
        elif isinstance(node, ast.Attribute):
            text = ast.unparse(node)
            primitive = re.match(r"(jax\.)?lax\.\w+_p$", text)
            if INTERNALS.match(text) or JAXPR_PARTS.match(node.attr) or primitive:
                yield text
        elif isinstance(node, ast.Constant) and INTERNALS.match(str(node.value)):
            yield node.value


@pytest.mark.parametrize(
    "line",
    ["from jax import core", "import jax.extend", "jax.core.Tracer", "lax.add_p", "x.primitive"],
)
def test_a_use_of_internals_is_seen(line):
    assert list(uses_of_internals(line))


def test_only_one_package_uses_internals():
    paths = [path for path in (ROOT / "jaxrv").rglob("*.py") if "_jax" not in path.parts[-2:]]
    found = {path.name: list(uses_of_internals(path.read_text("utf-8"))) for path in paths}
    assert len(found) > 50
    assert not {name: uses for name, uses in found.items() if uses}


def test_right_answers_with_every_internal_gone():
    program = """
import sys, jax, jax.numpy as jnp, numpy as np
from jax.experimental import checkify
for module in ("jax.core", "jax.extend.core", "jax.interpreters.mlir", "jax.interpreters.batching"):
    sys.modules[module] = None
import jaxrv

key = jax.random.key(0)
error, x = checkify.checkify(jax.jit(lambda s: jaxrv.normal(key, scale=s)))(-1.0)
assert "scale must be" in error.get() and np.isnan(x)
median = lambda a: jaxrv.from_quantile(lambda u: a * u).quantile(0.5)
assert (median(2.0), jax.jit(jax.grad(median))(2.0)) == (1, 0.5)
dist = jaxrv.from_logpdf(lambda x: -x, (0, np.inf))
assert abs(dist.quantile(0.5) - np.log(2)) < 1e-5
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program], cwd=ROOT, check=True)


@pytest.fixture
def coming_defaults():
    names = ("jax_custom_jvp3", "jax_custom_vjp3", "jax_remat3")
    before = {name: getattr(jax.config, name) for name in names if hasattr(jax.config, name)}
    for name in before:
        jax.config.update(name, True)
    yield
    for name, value in before.items():
        jax.config.update(name, value)


def wrappers():
    def with_jvp(function):
        wrapped = jax.custom_jvp(function)
        wrapped.defjvps(lambda tangent, *_: 2 * tangent)
        return wrapped

    def with_vjp(function):
        wrapped = jax.custom_vjp(function)
        wrapped.defvjp(lambda x: (function(x), None), lambda _, cotangent: (2 * cotangent,))
        return wrapped

    return [jax.checkpoint, with_jvp, with_vjp]


@pytest.mark.parametrize("wrap", wrappers(), ids=["checkpoint", "jvp", "vjp"])
def test_programs_are_read_under_the_coming_defaults(wrap, coming_defaults, key):
    def function(x):
        return wrap(lambda x: jnp.sum(x * jnp.ones(1024)) / 512)(x)

    first, second = (Closure.scalar("test", "f", lambda x: function(x)) for _ in range(2))
    assert first.program.largest_array == 1024
    assert first.program == second.program
    with jax.set_mesh(jax.make_mesh((4,), ("i",))):
        assert jax.jit(jax.value_and_grad(first))(3.0) == (6, 2)
    assert first.program != Closure.scalar("test", "f", wrap(lambda x: 2 * x)).program


def test_a_gradient_under_the_coming_defaults(coming_defaults, key):
    def mean(a):
        return jaxrv.monte_carlo(key, lambda key: jax.nn.relu(jaxrv.gamma(key, a)), 10_000).mean

    # The slopes of gamma(2) draws have a standard deviation under 0.4.
    np.testing.assert_allclose(jax.jit(jax.grad(mean))(2.0), 1, atol=checks.SIGMAS * 0.004)
