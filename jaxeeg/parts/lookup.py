"""From the value of a config field to a part, and from its options to its arguments."""

from __future__ import annotations

import functools
import importlib.metadata
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from jaxeeg.errors import InputError, did_you_mean
from jaxeeg.parts.references import Reference

# The fields that take a part, each with the entry points through which packages add names.
PART_FIELDS = {
    "model.name": "jaxeeg.networks",
    "features.name": "jaxeeg.features",
    "learner": "jaxeeg.learners",
    "train.optimizer": "jaxeeg.optimizers",
    "train.schedule": "jaxeeg.schedules",
    "train.loss": "jaxeeg.losses",
}


def as_part(value: Any) -> str:
    """Returns a name as it is, and a `Reference` for a reference or an object."""
    if not isinstance(value, str):
        return Reference.of(value)
    return Reference(value) if ":" in value and not isinstance(value, Reference) else value


def short_name(part: str) -> str:
    """Returns what to call a part in titles and messages."""
    return part.rpartition(":")[2]


def is_torch_class(kind: type) -> bool:
    """Returns whether `kind` is a class of PyTorch modules, without importing PyTorch."""
    return any(base.__module__ == "torch.nn.modules.module" for base in kind.__mro__)


def find_part(field: str, value: Any, shipped: Mapping[str, Any]) -> Any:
    """Returns what `value` stands for: a `shipped` or installed name, a reference or an object."""
    if not isinstance(value, str):
        return value
    if isinstance(value := as_part(value), Reference):
        return value.load()
    if value in shipped:
        return shipped[value]
    installed = importlib.metadata.entry_points(group=PART_FIELDS[field])
    if value in installed.names:
        return installed[value].load()
    names = [*shipped, *sorted(installed.names)]
    choices = f"Choose from: {', '.join(names)}; or name" if names else "Name"
    raise InputError(
        f"{field} cannot be {value!r}.{did_you_mean(value, names)} {choices} your own as "
        "path/to/file.py:Name or package.module:Name."
    )


def parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Returns the parameters of a function, or of a class's constructor."""
    inner = function if isinstance(function, functools.partial) else functools.partial(function)
    if isinstance(cls := inner.func, type):  # Flax's metaclass hides the constructor's signature.
        function = functools.partial(cls.__init__, None, *inner.args, **inner.keywords)  # type: ignore[misc]
    try:
        return inspect.signature(function).parameters
    except ValueError:
        return {}


def bind(
    function: Callable[..., Any],
    facts: Mapping[str, Any],
    options: Mapping[str, Any],
    field: str,
    *,
    skip: int = 0,
) -> functools.partial[Any]:
    """Returns `function` with those of the `facts` that it names, and with its `options`.

    Args:
        function: A function or class.
        facts: What the run knows, such as `n_chans`.
        options: The user's, which are checked against the signature.
        field: Where the user sets them, for messages.
        skip: How many leading arguments the caller will give.
    """
    name = getattr(getattr(function, "func", function), "__name__", "This part")
    if not callable(function):
        raise InputError(f"{function!r} cannot be called. Give a class or a function.")
    found = list(parameters(function).values())
    is_open = any(p.kind is p.VAR_KEYWORD for p in found)
    named = [p for p in found[skip:] if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    own = [p.name for p in named if p.name not in facts]
    for option in options:
        if not is_open and option not in [p.name for p in named]:
            raise InputError(
                f"{name} has no option {option!r} ({field}).{did_you_mean(option, own)} "
                f"Its options are: {', '.join(own) or 'none'}."
            )
    fixed = getattr(function, "keywords", {})
    arguments = {p.name: facts[p.name] for p in named if p.name in facts.keys() - fixed.keys()}
    arguments |= options
    if missing := [p.name for p in named if p.default is p.empty and p.name not in arguments]:
        raise InputError(
            f"{name} needs {', '.join(missing)}. Set {field}.{missing[0]}, or give it a default. "
            f"A part is given those that it names of: {', '.join(facts) or 'nothing'}."
        )
    return functools.partial(function, **arguments)


def hashable(value: Any) -> Any:
    """Returns options as nested tuples, for keys."""
    if isinstance(value, Mapping):
        return tuple((key, hashable(item)) for key, item in value.items())
    return tuple(map(hashable, value)) if isinstance(value, list | tuple) else value
