"""Prints the kernels that `tmvn-stan compile` does not reach. A process of its own has loaded no others."""

import importlib
import inspect
import pkgutil

from numba.extending import is_jitted

import tmvn_stan
from tmvn_stan._cli.compiling import SUBJECTS, compile_subject

for subject in SUBJECTS:
    compile_subject(subject)
modules = [
    importlib.import_module(each.name)
    for layer in ("_kernels", "_samplers", "_integrate", "_problem", "_models")
    for each in pkgutil.walk_packages([f"{tmvn_stan.__path__[0]}/{layer}"], f"tmvn_stan.{layer}.")
]
kernels = {each for module in modules for each in vars(module).values() if is_jitted(each)}
reached = [each for each in kernels if each.signatures]
for kernel in reached:
    scope, names = kernel.py_func.__globals__, kernel.py_func.__code__.co_names
    named = [scope[name] for name in names if name in scope]
    named += [getattr(owner, name, None) for owner in named if inspect.ismodule(owner) for name in names]
    named += [cell.cell_contents for cell in kernel.py_func.__closure__ or ()]
    reached += {each for each in named if is_jitted(each)} - set(reached)
print(len(reached), *sorted(f"{each.__module__}.{each.__name__}" for each in kernels - set(reached)))
