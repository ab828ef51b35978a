"""Control flow, blocks and sharding, and every use of JAX outside its stable API.

Each such use is looked up when it is first needed, and has a fallback, so a change in JAX can cost
the convenience named here but neither `import jaxrv` nor a right answer.

| file | uses | what is lost without it |
|---|---|---|
| `tracers` | `Tracer`, `eval_context` | nothing: stable API stands in, more slowly |
| `program` | a jaxpr, apart from its constants | reused compilations |
| `equations` | the equations of a jaxpr | reused compilations, and the chunks that bound memory |
| `jumps` | those equations | skipping the search for jumps in a smooth function |
| `replay` | binding those equations again | using a law under another mesh than it was built in |
| `double` | a primitive, and `replay` | float64 values: rounding is then reported, not removed |
| `overflow` | `replay`, with a float beside each integer | seeing overflows that floats share |
| `rounding` | `replay`, with each step's rounding | estimates of cancellation inside a formula |
| `float_range` | `replay`, counting steps out of range | telling underflow from a support's end |
| `stages` | a primitive, and those equations | one compilation of a set-up for every density |
| `threads` | an attribute that XLA reads on a loop | all cores but one, in long loops |
| `checks` | a primitive that `checkify` looks into | JAX's fast dispatch of small jitted calls |
"""

import contextlib
import importlib

# Importing this adds to JAX's settings, so after it every jitted function would compile again.
with contextlib.suppress(ImportError):
    importlib.import_module("jax.extend.core")
