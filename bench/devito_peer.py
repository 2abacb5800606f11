"""The published scheme in Devito: OpenMP, updated in place, with the same receivers."""

import itertools
import os

os.environ.setdefault("DEVITO_LANGUAGE", "openmp")
os.environ.setdefault("DEVITO_LOGGING", "ERROR")

import devito as dv
import numpy as np

# Loop schedules to try; the benchmark takes the fastest.
VARIANTS = [
    {},
    {"par-dynamic-work": 0},
    {"par-collapse-ncores": 1, "par-collapse-work": 1},
    {"blocklevels": 0},
]


class DevitoRun:
    """`fields` is 3 for velocity and two stresses, or 2 for the form that our kernel steps."""

    def __init__(self, system, dt, wavelet, fields, options):
        grid = system.grid
        mesh = dv.Grid(shape=grid.shape, dtype=np.float64)
        (x, y), numbers = mesh.dimensions, itertools.count()

        def along(dimension, values):
            function = dv.Function(
                name=f"c{next(numbers)}",
                dimensions=(dimension,),
                shape=(len(values),),
                dtype=np.float64,
                space_order=1,
            )
            function.data[:] = np.ravel(values)
            return function

        def field(name):
            return dv.TimeFunction(name=name, grid=mesh, space_order=1, time_order=0)

        def at(f, dx=0, dy=0):
            return f.subs({x: x + dx * x.spacing, y: y + dy * y.spacing})

        # Scaled as ours is, so that every difference is a plain one: cheapest for Devito too.
        c = grid._coefficients()
        north, south, lateral = (
            along(x, dt**2 * c[name]) for name in ("north", "south", "lateral")
        )
        east, west = along(y, c["east"]), along(y, c["west"])
        w = field("w")
        if fields == 3:
            p, q = field("p"), field("q")
            force = north * p - south * at(p, dx=-1) + lateral * (east * q - west * at(q, dy=-1))
            after = [
                dv.Eq(p, p + at(w, dx=1) - w),
                dv.Eq(q, q + at(w, dy=1) - w),
            ]
            self._fields = w, p, q
        else:
            u = field("u")
            force = north * (at(u, dx=1) - u) + south * (at(u, dx=-1) - u)
            force += lateral * (east * (at(u, dy=1) - u) + west * (at(u, dy=-1) - u))
            after = [dv.Eq(u, u + w)]
            self._fields = w, u

        scale, time, t = grid.scale.ravel(), mesh.time_dim, mesh.stepping_dim
        source, taps = system.B.tocoo(), system.C.tocoo()
        steps = len(wavelet)
        signal = dv.Function(name="signal", dimensions=(time,), shape=(steps,), dtype=np.float64)
        signal.data[:] = dt * wavelet * source.data[0] / scale[source.row[0]]
        node = (t, *divmod(int(source.row[0]), grid.shape[1]))
        self._records = dv.Function(
            name="records",
            dimensions=(time, dv.Dimension("receiver")),
            shape=(steps, taps.nnz),
            dtype=np.float64,
        )
        self._scale = scale[taps.col]
        equations = [dv.Eq(w[node], w[node] + signal), dv.Eq(w, w + force), *after]
        for i, tap in enumerate(taps.col.tolist()):
            equations.append(dv.Eq(self._records[time, i], w[(t, *divmod(tap, grid.shape[1]))]))
        self._operator = dv.Operator(equations, opt=("advanced", options))
        self.run(1)  # compiles

    def run(self, steps):
        """Seismograms (receiver, step) from rest."""
        for field in self._fields:
            field.data_with_halo[:] = 0
        self._operator.apply(time_m=0, time_M=steps - 1)
        return (self._records.data[:steps] * self._scale).T
