import io
import sys
from types import SimpleNamespace

import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq.reporting import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def run(monkeypatch):
    """Runs 50 samples on a clock that only the model moves, and gives what the stream got."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def run(stream, seconds, *, component=False, fails_after=1e9, **options):
        def f(x):
            clock.now += seconds
            return {"y": x if clock.now < fails_after else float("nan")}

        monkeypatch.setattr(sys, "stderr", stream)
        model, options = omuq.FunctionModel(f), {"budget": 50, "seed": 0, **options}
        if component:
            prob = om.Problem()
            uq = prob.model.add_subsystem("wing", omuq.EstimatorComp(model=model, **options))
            uq.add_random_input("x", stats.norm())
            uq.add_statistic("m", omuq.Mean("y"))
            prob.setup().run_model()
        else:
            omuq.estimate(model, {"x": stats.norm()}, {"m": omuq.Mean("y")}, **options)
        return stream and stream.getvalue()

    return run


def is_wiped(shown):
    return shown.endswith("\r") and not shown.split("\r")[-2].strip() and "\n" not in shown


@pytest.mark.parametrize(("component", "label"), [(False, "estimate"), (True, "wing")])
def test_long_work_in_a_terminal_shows_a_bar_and_wipes_it(run, component, label, capsys):
    shown = run(Terminal(), 1.0, component=component)
    assert f"{label}:" in shown
    assert " of about " in shown
    assert is_wiped(shown)
    assert not capsys.readouterr().out


def test_bar_is_wiped_before_an_error_is_shown(run):
    terminal = Terminal()
    with pytest.raises(omuq.SampleError):
        run(terminal, 1.0, fails_after=20)
    assert is_wiped(terminal.getvalue())


def test_short_work_shows_nothing(run):
    assert not run(Terminal(), 0.01)


@pytest.mark.parametrize("component", [False, True])
def test_bar_can_be_switched_off(run, component):
    assert not run(Terminal(), 1.0, component=component, progress=False)


@pytest.mark.parametrize("component", [False, True])
def test_log_or_pipe_gets_nothing(run, component, capsys):
    assert not run(io.StringIO(), 1.0, component=component)
    assert not capsys.readouterr().out


def test_program_without_standard_error_runs(run):
    assert run(None, 1.0) is None
