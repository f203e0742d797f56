"""The names under which a model's variables appear in the Problem around it."""

#: What stands for the characters that no name of a variable may have.
EXPOSED = str.maketrans(".[]", ":()")


def exposed(name: str) -> str:
    """The component's name for a variable of the model, or for some of its elements."""
    return name.translate(EXPOSED)
