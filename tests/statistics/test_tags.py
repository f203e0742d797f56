import omuq
from omuq.estimators.portable import portable
from omuq.statistics.tags import Tag


class Renamed(omuq.Mean):
    """A CVaR as a later release might write it, with other names and one more setting."""

    _tag = Tag("CVaR", outputs="outputs", level="alpha", tail="side")
    smoothing = 0.0

    def __init__(self, output, alpha, smoothing=0.0):
        self.smoothing, self.side, self.alpha = smoothing, "upper", alpha
        super().__init__(output)


def test_renaming_a_class_and_its_attributes_leaves_its_key():
    old, new = omuq.CVaR("y", 0.9), Renamed("y", 0.9)
    assert (portable(new.key), repr(new)) == (portable(old.key), repr(old))


def test_new_setting_enters_the_key_once_it_leaves_its_default():
    assert Renamed("y", 0.9, smoothing=0.5).key != Renamed("y", 0.9).key


def test_subclass_of_a_user_does_not_take_the_key_of_its_base():
    class Mean(omuq.Mean): ...

    assert Mean("y").key != omuq.Mean("y").key
    assert not isinstance(portable(Mean("y").key), str)
