"""List the public surface, an item per line. Its output is ``data/public_api.txt``."""

import inspect
import io
import re
import sys
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from dataclasses import fields
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from simulation import PAPER, TARGETS, simulate

import mne_smc
from mne_smc._cli import main
from mne_smc._core.options import Options

#: The special methods that users rely on, by unpacking or indexing.
PROTOCOLS = ("__iter__", "__len__", "__getitem__")
QUICK = {"n_particles": 50, "n_dipoles": 1, "rng": 0, **PAPER}


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        position = f" at {place}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else ""
        stars = "**" if argument.kind is argument.VAR_KEYWORD else ""
        yield f"{name}({stars}{argument.name}{default}{position})"


def _describe(name, item):
    yield name
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from _describe(f"{name}.{member}", getattr(item, member))
    elif inspect.isclass(item):
        own = getattr(item, "_fields", None) or list(getattr(item, "__dataclass_fields__", ()))
        yield from (f"{name}.{field} at {k}" for k, field in enumerate(own) if field[0] != "_")
        for member in set(vars(item)) - set(own):
            if member in PROTOCOLS:
                yield f"{name}.{member}"
            elif not member.startswith("_"):
                yield from _describe(f"{name}.{member}", getattr(item, member))
    elif inspect.isfunction(item):
        yield from _arguments(name, item)


def _names():
    """Yield the modules' names, and the arguments of whatever users call."""
    yield from _describe("mne_smc", mne_smc)
    yield from _arguments("mne_smc.SMCResults", mne_smc.SMCResults)
    if hasattr(mne_smc, "__version__"):
        yield "mne_smc.__version__"
    yield from (f"mne_smc.fit_arrays(**options) {option.name}" for option in fields(Options))


def _printed(*arguments):
    with redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
        assert main(arguments) == 0
    return output.getvalue()


def _flags():
    """Yield each command's flags with their choices, and its files in order."""
    for command in ([], ["fit"], ["demo"], ["group"]):
        name, usage = " ".join(["mne-smc", *command]), _printed(*command, "-h").split("\n\n")[0]
        for flag, choices in re.findall(r"\[(--[a-z-]+)(?:\s+\{(.*?)\})?", usage):
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {word}" for word in choices.split(",") if word.islower())
        files = (
            re.sub(r"\[-.*?\]|\[\w+ \.\.\.\]", "", usage, flags=re.DOTALL).split()[3:]
            if command
            else []
        )
        yield from (f"{name} {file} at {place}" for place, file in enumerate(files))


def _keys(name, container):
    return (f"{name}[{key!r}]" for key in container)


def _returned(case, epochs):
    """Yield the instance attributes, columns and keys of what the calls return."""
    evoked, forward, cov = case.evoked, case.forward.copy(), case.cov
    del forward["src"][0]["subject_his_id"]  # With no anatomy the picture is quick to draw.
    result = mne_smc.apply_smc(evoked, forward, cov, **QUICK)
    windows = mne_smc.apply_smc_windows(*case.inputs, windows=[(0.05, 0.07)], **QUICK)
    spikes = mne_smc.apply_smc_epochs(epochs, forward, cov, **QUICK)
    with mne.use_log_level("error"):
        ica = mne.preprocessing.ICA(2, method="infomax", random_state=0, max_iter=1).fit(epochs)
    components = mne_smc.apply_smc_ica(
        ica, forward, picks=0, symmetric=False, n_particles=50, rng=0
    )
    operator = mne_smc.make_smc_operator(evoked.info, forward, cov)
    figure, peaks = mne_smc.viz.plot_comparison(result, evoked, forward, cov, show=False)
    plt.close(figure)
    averages = list(epochs.iter_evoked())
    study = {"a": averages, "b": averages[::-1]}
    with mne.use_log_level("error"):
        group = mne_smc.apply_smc_group(study, forward, cov, **QUICK)
        stretches = group.compare("a", "b")
    clusters, members = spikes.get_clusters(return_members=True)

    for item in (result, spikes, operator):
        attributes = [name for name in vars(item) if not name.startswith("_")]
        yield from (f"mne_smc.{type(item).__name__}.{name}" for name in attributes)
    for name, container in {
        "SMCResult.options": result.options,
        "SMCResult.versions": result.versions,
        "SMCResult.dipoles[0].conf": result.dipoles[0].conf,
        "SMCResult.to_data_frame()": result.to_data_frame(),
        "apply_smc_windows().to_data_frame()": windows.to_data_frame(),
        "apply_smc_epochs().to_data_frame()": spikes.to_data_frame(),
        "apply_smc_ica().to_data_frame()": components.to_data_frame(),
        "SMCResults.get_clusters() clusters": clusters,
        "SMCResults.get_clusters() members": members,
        "SMCGroup.to_data_frame()": group.to_data_frame(),
        "SMCGroup.compare()": stretches,
        "viz.plot_comparison() peaks": peaks,
    }.items():
        yield from _keys(f"mne_smc.{name}", container)


def _written(case, epochs):
    """Yield the headings that the command prints, and its files with their columns."""
    quick = ["--n-particles", "50", "--n-dipoles", "1", "--noise-model", "fixed", "--no-report"]
    for command in (["fit"], ["fit", "--each"]):
        name = " ".join(["mne-smc", *command])
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            inputs = {"a-epo.fif": epochs, "a-fwd.fif": case.forward, "a-cov.fif": case.cov}
            for file, content in inputs.items():
                content.save(file)
            printed = _printed(*command, *inputs, *quick)
            headings = re.findall(r"^([a-z]\w*) ", printed, re.MULTILINE)
            yield from (f"{name} prints {heading}" for heading in headings)
            for path in Path().glob("a-smc*"):
                yield f"{name} writes {path}"
                if path.suffix == ".csv":
                    yield from _keys(f"{name} writes {path}", pd.read_csv(path))


def list_public():
    """Return every public name, argument, attribute, column, flag and file name."""
    with mne.use_log_level("warning"):
        info, forward = mne_smc.datasets.make_template_forward(spacing=20.0)
        cases = [simulate(info, forward, TARGETS[:1], seed=seed) for seed in range(4)]
        trials = np.array([case.evoked.data for case in cases])
        epochs = mne.EpochsArray(trials, info, tmin=cases[0].evoked.tmin)
        return {*_names(), *_flags(), *_returned(cases[0], epochs), *_written(cases[0], epochs)}


if __name__ == "__main__":
    sys.stdout.write("\n".join(sorted(list_public())) + "\n")
