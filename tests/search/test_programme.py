"""HiGHS, in a script that uses it too, and when it fails."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

from epanet_opt.errors import EngineError
from epanet_opt.search.programme import Programme


def least():
    programme = Programme()
    programme.require(3, 10, (programme.columns([2.0]), 1.0))
    return programme.solve().objective


def own_highs():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    highs.addVariable(0, 1)
    return highs.run()


def test_a_script_may_use_highs_with_its_own_threads():
    def script():
        return own_highs(), least(), own_highs()

    with ThreadPoolExecutor(1) as pool:
        assert script() == pool.submit(script).result() == (highspy.HighsStatus.kOk, 6, highspy.HighsStatus.kOk)


def test_an_error_from_highs_is_an_error(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda self: highspy.HighsStatus.kError)
    with pytest.raises(EngineError, match="HiGHS failed"):
        least()
