"""Every public class and function has an example that runs as it stands."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

import omuq

PUBLIC = {name: getattr(module, name) for module in (omuq, omuq.testing) for name in module.__all__}
NAMES = [name for name, value in PUBLIC.items() if callable(value)]


@pytest.fixture(autouse=True)
def figures_without_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", NAMES)
def test_public_name_has_an_example_that_prints_what_it_says(name):
    # An inherited docstring does not count, and the example gets no name that it has not imported.
    docstring = inspect.cleandoc(PUBLIC[name].__doc__ or "")
    _, heading, examples = docstring.partition("Examples\n--------\n")
    assert heading, f"omuq.{name} needs an Examples section"
    test = doctest.DocTestParser().get_doctest(examples, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted
    assert not failed
