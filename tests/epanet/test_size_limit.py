"""A simulation past the size limit is refused from [TIMES], before EPANET runs."""

import pytest

import epanet_opt as eo
from epanet_opt.epanet import run


@pytest.mark.parametrize("command", [eo.size, eo.check, eo.pareto])
def test_a_million_hours_are_refused_before_any_is_solved(sample, monkeypatch, command):
    sample("simulation_limit_not_refused")
    perform = run.perform

    def only_read(job, *rest):
        assert not job["tasks"]
        return perform(job, *rest)

    monkeypatch.setattr(run, "perform", only_read)
    with pytest.raises(eo.InputError, match=r"1,000,001 time steps.*\[TIMES\], shorten the Duration"):
        command("model.inp", eo.Problem(catalog="cat.csv", min_pressure=20))
