import gc

import pytest
from numba.core import event

from tmvn_stan._kernels import notice
from tmvn_stan._kernels.linear import row_dot


@pytest.mark.parametrize("watched", [True, False])
def test_compiling_is_announced_once_to_whoever_watches(watched, monkeypatch, capsys):
    monkeypatch.setattr(notice, "is_watched", lambda: watched)
    listener = notice._Compiling()
    for status in [event.EventStatus.START, event.EventStatus.END] * 2:
        listener.notify(event.Event("numba:compile", status, {"dispatcher": row_dot}))
    assert capsys.readouterr().err.count("compiling for this machine") == watched and gc.isenabled()
