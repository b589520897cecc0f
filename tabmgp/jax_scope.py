"""JAX as we need it, without changing it for the caller."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def on_cpu(*, float64: bool) -> Iterator[None]:
    """Run JAX on the CPU, since on a GPU it would take the memory that torch needs."""
    import jax

    with jax.enable_x64(float64), jax.default_device(jax.devices("cpu")[0]):
        yield
