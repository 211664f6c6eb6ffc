"""Probes: programs that call the library on the installed CmdStan, and print values and gradients."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from filelock import FileLock

import tmvn_stan as ts
from tmvn_stan._stan.compiler import cache_folder
from tmvn_stan._stan.fast import header_path, header_texts, with_declarations
from tmvn_stan._stan.installation import find_cmdstan
from tmvn_stan._stan.snapshot import Snapshot
from tmvn_stan._stan.sources import rewrite_includes

HERE = Path(__file__).parent
CALLS = [
    "tmvn_transform", "tmvt_transform", "tmvn_linear_transform", "tmvt_linear_transform", "make_stuff",
    "tmvn_log_probability", "tmvn_lpdf", "tmvn_array_lpdf", "tmvn_prior_transform", "tmvn_censored_transform",
    "tmvn_censored_log_weight", "tmvn_censored_log_lik", "tmvn_latent_size", "tmvn_polytope_transform",
    "tmvt_log_probability", "tmvt_lpdf", "tmvn_order", "on own points", "on chosen points",
    "a lone datum", "a lone parameter", "only data",
]  # fmt: skip
EXTRA_CALLS = [
    "tmvn_poisson_bounds", "tmvn_neg_binomial_bounds", "tmvn_binomial_bounds",
    "tmvn_bernoulli_logit_bounds", "tmvn_cdf_bounds", "tmvn_binomial_counts", "tmvn_probit_lpmf",
    "tmvn_probit_log_weight", "tmvn_ordered_probit_lpmf", "tmvn_ordered_probit_log_weight",
    "tmvn_bernoulli_probit_lpmf", "tmvn_log_Phi", "tmvn_sparse_transform", "tmvn_sparse_censored_transform",
    "tmvn_sparse_censored_log_weight", "tmvn_ar1_weights", "tmvn_matern_weights", "tmvn_nearest_parents",
    "tmvn_scaled_censored_transform", "tmvn_scaled_censored_log_weight", "tmvn_scaled_censored_log_lik",
    "tmvt_censored_transform", "tmvt_censored_log_weight", "tmvt_censored_log_lik",
    "tmvn_factor_log_weight", "tmvn_exchangeable_log_weight", "tmvn_latent_slice", "tmvn_lcdf",
    "tmvn_lccdf", "tmvn_censored_log_weight", "tmvn_censored_log_lik", "tmvn_row_points",
    "tmvn_interval_log_lik", "tmvn_probit_bounds", "tmvn_ordered_bounds", "tmvn_censored_bounds",
    "tmvn_poisson_counts", "tmvn_neg_binomial_counts",
    "tmvn_matern_field", "tmvn_effect_root", "tmvn_effect_offsets", "tmvn_effect_multipliers",
    "tmvn_linked_effects", "tmvn_field_offsets", "tmvn_field_multipliers",
]  # fmt: skip
# Clang builds these three times as fast, and refuses more.
COMPILERS = {
    "pure": "clang++",
    "g++": "$(CXX)",
    "narrow": "clang++ -DTMVN_NARROW",
    "clang": "clang++ -DSTAN_THREADS",
}
ARGUMENTS = ["z", "mu", "L", "lb", "ub", "D", "nu"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done


def cached(name, build):
    home = cache_folder().parent / "tests" / name
    home.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{home}.lock", timeout=1800):
        if not (home / "finished").exists():
            shutil.rmtree(home, ignore_errors=True)
            home.mkdir()
            build(home)
            (home / "finished").touch()
    return home


def stanc(*arguments, **options):
    return run(find_cmdstan()[0] / "bin" / "stanc", *arguments, **options)


def source_of(name):
    """One of the programs here, with as much of the library as it reaches."""
    snapshot = Snapshot.of(HERE / name, [ts.include_path()])
    with tempfile.TemporaryDirectory() as folder:
        return rewrite_includes(snapshot.write(Path(folder)), [Path(folder)], lambda _, text: text)


def build_probe(engine, source):
    """`engine` is a key of `COMPILERS`. All but "pure" take the C++ path."""
    stan = find_cmdstan()[0]
    driver = (HERE / "probe.cpp").read_text()
    compiler, is_pure = f"{COMPILERS[engine]} $(CXXFLAGS) $(CPPFLAGS)", engine == "pure"

    def build(home):
        (home / "probe.stan").write_text(source if is_pure else with_declarations(source))
        stanc("--allow-undefined", home / "probe.stan")
        header = "" if is_pure else f'#include "{header_path()}"\n'
        (home / "all.cpp").write_text(
            f'#include <stan/model/model_header.hpp>\n{header}#include "probe.hpp"\n{driver}'
        )
        # conda's TBB needs conda's C++ library, which it finds when it runs.
        links = "$(LDFLAGS) $(LDLIBS) $(TBB_TARGETS) -Wl,--allow-shlib-undefined"
        rule = f"probe: ; {compiler} -w {home}/all.cpp {links} -o {home}/probe"
        run("make", "O=0", f"--eval={rule}", "probe", cwd=stan)

    key = f"{stan}{source}{driver}{compiler}{is_pure or header_texts()}"
    return cached("probe-" + hashlib.sha256(key.encode()).hexdigest()[:16], build) / "probe"


class Rejected(Exception):
    pass


class Probe:
    """Calls library functions on an engine, with the arguments as parameters."""

    def __init__(self, engine, folder, source=None, calls=CALLS):
        self.calls = calls
        executable = build_probe(engine, source or source_of("probe.stan"))
        self.file = folder / "data.R"
        self.process = subprocess.Popen(
            [executable],
            env=os.environ | {"STAN_NUM_THREADS": "4"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def close(self):
        self.process.communicate()

    def target(self, **data):
        def text(value):
            if np.ndim(value) > 1:
                return f"structure({text(np.ravel(value, 'F'))}, .Dim = {text(np.shape(value))})"
            if np.ndim(value):
                return f"c({', '.join(map(text, value))})"
            return (
                str(value)
                if isinstance(value, int | np.integer)
                else f"{value:.17e}".replace("inf", "Inf").replace("nan", "NaN")
            )

        self.file.write_text("".join(f"{name} <- {text(value)}\n" for name, value in data.items()))
        print(self.file, file=self.process.stdin, flush=True)
        status, _, reply = self.process.stdout.readline().partition(" ")
        if status != "ok":
            raise Rejected(reply)
        numbers = np.array(reply.split(), dtype=float)
        return numbers[0], numbers[1:]

    def __call__(self, function, element=0, points=32, only=0, y=((),), **given):
        """One element of the result, and its gradient in each argument."""
        blocks = [
            np.atleast_2d(np.array(given.get(name, 1 if name == "nu" else []), float)) for name in ARGUMENTS
        ]
        at, ends = (
            np.concatenate([block.ravel() for block in blocks]),
            np.cumsum([block.size for block in blocks]),
        )
        heights, widths = np.transpose([block.shape for block in blocks])
        value, gradient = self.target(
            call=self.calls.index(function) + 1, element=element + 1, M=points, T=len(at), at=at,
            first=np.append(0, ends[:-1]) + 1, height=heights, width=widths, only=only,
            shape=np.atleast_2d(y).shape, integers=np.append(y, 0).astype(int),
        )  # fmt: skip
        parts = dict(zip(ARGUMENTS, np.split(gradient, ends[:-1])))
        return value, {name: parts[name].reshape(np.shape(given[name])) for name in given}

    def values(self, function, count, **given):
        return np.array([self(function, element, **given)[0] for element in range(count)])


def jacobian_probe(folder):
    return Probe("pure", folder, source_of("jacobian.stan"))
