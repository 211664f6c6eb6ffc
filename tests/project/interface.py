"""What a release offers to programs. Run as a script on a release, it prints that release's record."""

import inspect
import json
import re

import tmvn_stan as ts


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def python_interface():
    found = {}
    for name in ts.__all__:
        thing = getattr(ts, name)
        if name not in ("AccuracyWarning", "Comparison", "Fit"):  # users do not construct these
            found[name] = _parameters(thing)
        own = [kind for kind in getattr(thing, "__mro__", ()) if kind.__module__.startswith("tmvn_stan")]
        for member in {member for kind in own for member in vars(kind) if not member.startswith("_")}:
            value = getattr(thing, member)
            found[f"{name}.{member}"] = _parameters(value) if callable(value) else []
    return found


def adaptor_interface(module):
    """Apart, since the frameworks are not in every environment."""
    found = {}
    for name in module.__all__:
        thing = getattr(module, name)
        found[f"{module.__name__}.{name}"] = _parameters(getattr(thing, "dist", thing))
    return found


def assert_accepts_every_old_call(old, new):
    positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(positional)] == positional
    defaults = {(name, kind): default for name, kind, default in new}
    for name, kind, default in old:  # one that was required may have gained a default
        if (name, default, defaults.get((name, kind))) == ("method", "'gibbs'", "'auto'"):
            continue  # which takes the native sampler wherever "gibbs" did
        assert (name, kind) in defaults and default in (None, defaults[name, kind])
    assert all(default is not None for *key, default in new if [*key, default] not in old)


def stan_interface():
    found = re.findall(r"^((?:array\[,?\] )?\w+ \w+\([^)]*\)) \{", ts.stan_source(jacobian=True), re.M)
    return sorted(" ".join(each.split()) for each in found if "_impl_" not in each)


def command_line(parser):
    (commands,) = (action.choices for action in parser._actions if isinstance(action.choices, dict))
    return {
        f"{name} {flag}": [action.nargs, repr(action.default)]
        for name, command in {"": parser, **commands}.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


def record(parser, methods):
    options = {name: method.options for name, method in methods.items()}
    return {
        "python": python_interface(),
        "stan": stan_interface(),
        "flags": command_line(parser),
        "options": options,
    }


if __name__ == "__main__":
    from tmvn_stan import jax, pymc
    from tmvn_stan._cli.commands import _parser
    from tmvn_stan._samplers.registry import METHODS

    adaptors = adaptor_interface(jax) | adaptor_interface(pymc)
    print(json.dumps(record(_parser(), METHODS) | {"adaptors": adaptors}, sort_keys=True))
