import functools

import jax

# These programs are tiny and run once, so optimising their machine code is nearly all the cost.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
