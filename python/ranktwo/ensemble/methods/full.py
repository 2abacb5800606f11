"""The method `fom`: the full-order model is stepped for every sample."""

from ..layout import Layout
from ..model import Context, Model, Solver
from .base import Cost, Method, describe_runs


class FullOrder(Method):
    def cost(self, model: Model, layout: Layout, budget: float) -> Cost:
        load, runs = model.workload(), len(model.samples)
        set_up = load.set_up * (model.operators.max() + 1) / runs
        return Cost(
            describe_runs(runs),
            runs,
            offline=0,
            per_sample=load.run + set_up,
            sample_bytes=load.run_bytes,
            state_bytes=load.state_bytes,
            min_efficient_batch=load.min_efficient_batch,
        )

    def prepare(self, model: Model, layout: Layout, context: Context) -> Solver:
        return model.full_solver()
