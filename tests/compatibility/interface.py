"""The public names, with their arguments, attributes and options, as plain data."""

import dataclasses
import inspect

import omuq

#: Users are given these and do not make them.
RESULTS = {"Estimate", "Front", "Result", "TrainedSurrogate"}
#: Members that the manual does not give.
UNDOCUMENTED = {
    *("cdf", "fingerprint", "happens", "key", "linearize", "open", "ppf", "reduce_part", "terms")
}


def parameters(function):
    """The name, the kind and the default of each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """The names of the attributes and methods that omuq gives a class."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("omuq.")]
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names = {name for base in own for name in vars(base)} | {field.name for field in fields}
    return sorted(name for name in names - UNDOCUMENTED if not name.startswith("_"))


def describe(name):
    """What a program may rely on in a public name."""
    thing = getattr(omuq, name)
    if inspect.isfunction(thing):
        return {"call": parameters(thing)}
    if not inspect.isclass(thing):
        return {}
    found = {"members": {}}
    for member in members(thing):
        value = getattr(thing, member, None)
        found["members"][member] = parameters(value) if inspect.isfunction(value) else None
    bases = (base for base in thing.__mro__[1:] if not base.__module__.startswith("omuq."))
    public = (base for base in thing.__mro__[1:] if base.__name__ in omuq.__all__)
    found["bases"] = sorted({base.__name__ for base in (*bases, *public)} - {"ABC", "Generic"})
    if name not in RESULTS and inspect.isfunction(thing.__init__):
        found["call"] = parameters(thing)
    if name.endswith(("Driver", "Comp")):
        declared = thing().options._dict.items()
        ours = {key: meta for key, meta in declared if key not in _inherited_options(thing)}
        found["options"] = {
            k: repr(m["val"]) if m["has_been_set"] else None for k, m in ours.items()
        }
    return found


def _inherited_options(cls):
    return next(base for base in cls.__mro__ if base.__module__.startswith("openmdao"))().options
