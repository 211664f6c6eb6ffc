"""The embedded engine's child process. Run as a script, with the folder that holds its request."""

import pickle
import sys
from pathlib import Path


def main(folder: Path) -> None:
    sys.path[:], request = pickle.loads((folder / "request").read_bytes())
    import numpy as np
    import stanli

    model, settings = pickle.loads(request)
    fit = stanli.Model(**model).sample(**settings)
    names = [*stanli.SAMPLER_COLUMNS, *fit.names]
    values = np.concatenate([fit.sampler_stats, fit.draws()], axis=-1)
    (folder / "reply").write_bytes(pickle.dumps((names, values)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
