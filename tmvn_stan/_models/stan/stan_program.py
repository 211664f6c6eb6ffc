"""The value that `stan_program` returns."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.inputs import as_array, as_choice
from ..._stan.snapshot import self_contained, without_comments
from ..._tables.readers.new_rows import as_new_table
from ..fits.model_fit import ModelFit
from ..predicting.new_occasions import with_occasions
from ..sampling import Refit
from .comparison import compare
from .files import data_text, holds, read_data, write_new
from .origin import Origin
from .run import Run
from .way_back import check_variables, to_fit
from .writer import plain_values, write_program


@dataclass(frozen=True, repr=False)
class StanProgram:
    """A program and its data, from `stan_program`.

    Attributes
    ----------
    code : str
        It includes ``tmvn.stanfunctions``.
    data : dict
        For CmdStanPy. The other members follow changes to its priors' settings, and added data.
    labels : dict
        The axes of each of a `Fit`'s variables, with their labels, by the variable's name in the code.
    """

    code: str
    data: dict[str, Any]
    labels: dict[str, dict[str, list[Any]]]
    _origin: Origin = field(compare=False)
    _refit: Refit = field(compare=False)
    _folders: list[Path] = field(default_factory=list, compare=False)  # that it has been written to

    def __repr__(self) -> str:
        return self.code

    def data_for(self, new: Any) -> dict[str, Any]:
        """The data for other rows, for ``generate_quantities`` on a run of this program.

        The levels and centres stay those of the fit, and the priors, the parameterisation and any added data
        those of `data`. The rows may lack outcomes, and have new levels of a group, whose effects are drawn.
        ``log_lik`` and ``y_rep`` then have an element for each row, or for each subject of a long table.
        Weights are not read.
        """
        origin = self._origin
        table = as_new_table(new, origin.task.model.reader)
        model = with_occasions(origin.task.model, table)
        rows = model.reader.read(table, {}, with_outcomes=True)
        observations = origin.observations._replace(rows=np.arange(len(rows)))
        task = origin.task._replace(model=model, data=rows)
        written = write_program(task, origin.options, observations, origin.rows)
        if without_comments(written.code) != without_comments(origin.written.code):
            raise ValueError("These rows need another program than the fitted ones did. Use fit.predict.")
        of_the_table = origin.written.data.keys() - origin.settings
        kept = {name: value for name, value in self.data.items() if name not in of_the_table}
        return written.data | copy.deepcopy(origin.written.fixed | kept)

    def inits(self, **values: Any) -> dict[str, Any]:
        """Start values for CmdStanPy's ``inits``, from those of ``beta``, ``sigma``, ``Omega`` and the like.

        Stan would ignore those themselves, since the program derives them from rescaled parameters.
        """
        starts = self._origin.written.starts
        parameters = self._origin.task.model.full_packing().parameters
        found: dict[str, Any] = {}
        for name, value in values.items():
            shape = parameters[as_choice("Each start value's name", name, starts)].shape
            given = as_array(name, value)
            if given.size == np.prod(shape) and given.ndim < len(shape):
                given = given.reshape(shape)
            if given.ndim and given.shape != shape:
                raise ValueError(f"{name} has the shape {given.shape}, but the model's has {shape}.")
            found |= starts[name](np.broadcast_to(given, shape))
        return plain_values(found)

    def write(self, folder: str | os.PathLike[str], new: Any = None) -> tuple[Path, Path]:
        """Write ``model.stan`` and ``data.json`` in `folder`, for CmdStan or CmdStanR. Returns the paths.

        The program has the library's functions written out, so it needs no include path.
        Given `new`, the data are those of `data_for`. Beside the fit's own data they go to ``new_data.json``,
        and ``model.stan`` is left as it is. A file that differs is never overwritten: that is a ValueError.
        """
        home = Path(folder).expanduser()
        code_file, data_file = home / "model.stan", home / "data.json"
        texts = {code_file: self_contained(self.code)}
        if new is not None and holds(data_file, data_text(self.data)):
            data_file = home / "new_data.json"
            if code_file.exists():
                del texts[code_file]
        write_new(texts | {data_file: data_text(self.data if new is None else self.data_for(new))})
        self._folders.append(home.absolute())
        return code_file, data_file

    def to_fit(
        self,
        result: Any,
        *,
        data: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        model: Any = None,
        vouch: bool = False,
    ) -> ModelFit | Any:  # a plain Fit if the likelihood is another
        """A `Fit` from a CmdStanPy run of this program, or of an edited copy.

        Variables that an edit added join the summary. If the run's likelihood differs from the model's, or
        cannot be checked, the summary and ArviZ still work, and whatever needs the model refuses. Checking an
        edited program compiles the unedited one.

        Parameters
        ----------
        result
            What ``CmdStanModel.sample`` returned.
        data
            What it was sampled on, or that JSON file. By default the run's file, or else ``program.data``.
        model
            The ``CmdStanModel`` that sampled it, or the path of its executable, if that is not found.
        vouch
            Whether to take the likelihood for the model's where that cannot be checked. One that is found to
            differ is still refused.
        """
        run = Run.of(result)
        check_variables(self._origin, run)
        if data is None:
            data = run.data_file or self.data
        given = dict(data) if isinstance(data, Mapping) else read_data(Path(data).expanduser())
        executables = run.likely_executables(self._folders)
        if model is not None:
            executables = [Path(getattr(model, "exe_file", model)).expanduser().absolute()]
        verdict = compare(self._origin, run, executables, given)
        return to_fit(self._origin, run, verdict._replace(doubt="") if vouch else verdict, self._refit)


def program_from(origin: Origin, refit: Refit) -> StanProgram:
    written = origin.written
    model = origin.task.model
    parameters = model.full_packing().parameters
    labels = {
        identifier: {axis: list(each) for axis, each in parameters[name].axes.items()}
        for name, identifier in written.identifiers.items()
    }
    data = plain_values(written.data)  # a copy, which the user may change in place
    return StanProgram(written.code, data, labels, origin, refit)
