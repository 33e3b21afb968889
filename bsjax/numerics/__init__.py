"""Numerical building blocks that know no statistics.

The same Python is traced into different programs, which agree to round-off. Three contexts choose among
them. Each is local to a thread, and part of the key under which JAX keeps a trace. With none set, as inside
a user's own ``jit``, a program is traced for the default backend and XLA's default options.

``chunks.compiling_for_cpu``: which platform is the program for?
    Set by ``for_each_platform``, when it lowers for another platform than the default one.
    Read through ``on_cpu``, for the size of a chunk and the layout of sums.
``compiling.compile_time_first``: will it take longer to compile than to run?
    Set by ``quick_to_compile``, for small programs and for the steps of the host's solver loop.
    ``simd`` and ``elementwise`` then give XLA's own functions, which are fewer operations.
``fusion.fusing``: is it our own CPU program over many short samples, compiled with our options?
    Set around the concrete calls that draw, fit or study a batch.
    Its loop over chunks then becomes one function, ``stored`` takes effect, and ``row_sums`` uses one loop.

With neither of the last two set, a program gets the functions of ``simd`` but nothing that needs our
compiler options, which JAX does not allow inside a transform.
"""
