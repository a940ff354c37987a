"""The numerics of the pooled score, in the order in which they build on each other.

`constants` sums up the rows, `equations` defines the fit, `solver` finds it from a cold start,
`scoring` turns it into scores, `anchor` linearises it, and `local` follows it as a point is added.

All of it works on ready-made `Rows`, with any lanes as a leading axis, and in the namespace of its
arrays: eagerly in NumPy, or under `jit` and `vmap`.
"""
