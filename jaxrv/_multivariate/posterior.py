"""Exact posterior draws, by rejection from the prior or from a fitted proposal."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OutSharding, ShapeLike
from jaxrv._base.closure import Closure
from jaxrv._derived import foreign
from jaxrv._families.bernoulli import bernoulli
from jaxrv._multivariate.fitted import modes
from jaxrv._multivariate.fitted.coordinates import Coordinates
from jaxrv._multivariate.fitted.fit import fit
from jaxrv._multivariate.fitted.fit_proposal import as_row, check_point
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log, log1p
from jaxrv._random.stream import Stream
from jaxrv._rejection import run
from jaxrv._rejection.info import RejectionInfo
from jaxrv._rejection.problem import Problem
from jaxrv._rejection.proposal import Joint, flatten, stated_ends, unflatten
from jaxrv._rejection.rejection import POSTERIOR, call

_NAME = "posterior"
_FITTED = POSTERIOR._replace(
    nan="log_likelihood or the prior gave NaN at a candidate near the posterior's mass. Return "
    "-inf where the data are impossible, and check the data and the prior's parameters.",
    exceeded="the posterior over the fitted proposal is infinite at a candidate. Keep the prior "
    "away from the poles of the likelihood.",
    slow="The fitted proposal covers the posterior poorly. Write a funnel in its non-centred form, "
    "or use MCMC.",
)


def posterior(
    key: Array,
    prior: Any,
    log_likelihood: Callable[[Any], Array],
    shape: ShapeLike = (),
    *,
    method: Literal["prior", "fitted"] = "prior",
    log_bound: Numbers | None = None,
    max_proposals: int | None = None,
    gradient: Literal["pathwise", "none"] = "pathwise",
    throw: bool = True,
    out_sharding: OutSharding = None,
) -> tuple[Any, RejectionInfo]:
    """Draw exact, independent posterior samples, by rejection.

    By default a candidate Y comes from the prior, and is kept if, for a uniform U,

        log U <= log_likelihood(Y) - log_bound

    The cost of a draw is the peak likelihood over the evidence, so this suits little data. With
    `method="fitted"` the candidates come from a mixture of the prior and of what `fit_proposal`
    makes, and the cost of a draw no longer depends on how narrow the posterior is.

    Args:
        key: a PRNG key.
        prior: a distribution or a pytree of them, like the `proposal` of `rejection`.
        log_likelihood: the log likelihood at one point of the prior.
        shape: the shape of the draws. It goes in front of the shape of a point.
        method: "prior", or "fitted" for up to about 10 continuous parameters. For that the prior
            must be of jaxrv's or NumPyro's laws, each on the line, an interval or all vectors.
        log_bound: at least the largest log likelihood. By default it is searched for, as it always
            is for "fitted".
        max_proposals: the budget. A run stops as soon as it is clear that it will not be enough.
        gradient: as in `rejection`.
        throw: as in `rejection`.
        out_sharding: how to shard the result over devices.

    Returns:
        The draws, and a `RejectionInfo` whose `log_normalizer` estimates the log evidence.

    Raises:
        SamplingError: if the bound is too low or does not exist, a candidate gives NaN, the
            budget runs out, or no proposal can be fitted.
        TypeError: if the prior does not suit the method.
        ValueError: if a concrete argument is invalid.

    References:
        Devroye (1986), "Non-Uniform Random Variate Generation".

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> seven_heads_in_ten = lambda p: 7 * jnp.log(p) + 3 * jnp.log1p(-p)
        >>> samples, info = jaxrv.posterior(key, jaxrv.Uniform(), seven_heads_in_ten, (10_000,))
        >>> round(float(samples.mean()), 1), round(float(info.log_normalizer), 1)
        (0.7, -7.2)
    """
    arguments.one_of(_NAME, "method", method, ("prior", "fitted"))
    joint = Joint(_NAME, "prior", prior)
    problem = Problem.of(
        joint, "log_likelihood", log_likelihood, relative=True, searched=log_bound is None
    )
    options = max_proposals, gradient, out_sharding
    if method == "prior":
        return call(joint, problem, key, shape, log_bound, throw, *options)
    if log_bound is not None:
        raise ValueError(f'{_NAME}: method="fitted" finds its own bound, so leave out log_bound')
    _check_prior(joint, prior)
    key = arguments.as_key(_NAME, key)
    request = run.Request.of(_NAME, _FITTED, joint.point, shape, *options, bound_given=False)
    samples, info = _fitted(request, key, problem, joint.sampler(request.plan.block))
    if throw:
        info.status.throw()
    return samples, info


def _check_prior(joint: Joint, prior: Any) -> None:
    """To be mixed with a proposal, it needs a normalised density on a box that is known."""
    check_point(_NAME, joint.point)
    for part in jax.tree.leaves(prior, is_leaf=foreign.is_distribution):
        if foreign.is_native(part):
            domain = part._current()._domain
            suits = domain.space in ("line", "box", "vectors") and domain.atoms in (
                "none",
                "possible",
            )
        else:
            suits = stated_ends(part) is not None
        if not suits:
            raise TypeError(
                f"{_NAME}: method=\"fitted\" needs a prior of jaxrv's or NumPyro's laws, each with "
                f"a density on the line, an interval or all vectors, but it holds {part!r}. Write "
                "the parameters in free coordinates, or call fit_proposal with their support."
            )


@run.sharded
def _fitted(
    request: run.Request, key: Array, problem: Problem, from_prior: Closure
) -> tuple[Any, RejectionInfo]:
    stream, point = Stream.open(key, (), arguments.default_float()), problem.point
    fixed, from_prior = lax.stop_gradient((problem, from_prior))

    def on_rows(function: Closure) -> Callable[[Array], Array]:
        return lambda rows: function.map_points(unflatten(rows, point))

    log_joint = Closure.scalar(_NAME, "the posterior", fixed.log_density, point)
    coordinates = Coordinates(fixed.low, fixed.high)
    choices = modes.among_draws(coordinates.free(fixed.pilot_rows(stream.key()))[0])
    fitted, bound = fit(
        stream.key(), on_rows(log_joint), coordinates, choices, on_rows(fixed.log_proposal)
    )

    def log_target(x: Any) -> Array:
        return fitted.screened(as_row(x), log_joint(x)[None])[0]

    def log_proposal(x: Any) -> Array:
        own = log1p(-fitted.prior_weight) + fitted.log_density(as_row(x))[0]
        return accurate.logaddexp(own, log(fitted.prior_weight) + fixed.log_proposal(x))

    def propose(key: Array) -> Any:
        keys, count = jax.random.split(key, 3), request.plan.block
        defensive = bernoulli(keys[0], fitted.prior_weight, (count, 1))
        rows = jnp.where(defensive, flatten(from_prior(keys[1])), fitted.sample(keys[2], count))
        return unflatten(rows, point)

    mixed = dataclasses.replace(
        fixed,
        log_target=Closure.scalar(_NAME, "the posterior", log_target, point),
        log_proposal=Closure.scalar(_NAME, "the proposal", log_proposal, point),
        relative=False,
    )
    proposer = Closure.of(_NAME, "the proposal", propose, Stream.key_type())
    return run.sample(request, stream, mixed, proposer, bound, differentiated=problem)
