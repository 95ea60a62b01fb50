"""Evaluate a PyTensor graph and its gradient without compiling it.

Compiling even the smallest model here with Numba takes ten times as long as sampling it. So the
graph is instead unrolled into a list of scalar instructions (`tracing`, `tape`, `terms`). Those
that are needed are put in order and packed (`layout`, `linking`), and one small kernel runs them
forwards for values and backwards for gradients (`kernel`). Only that kernel is ever
compiled. A graph with an operation the tracer does not know is compiled by PyTensor as usual.
"""
