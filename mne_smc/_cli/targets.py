"""Where a command's files go. They replace older ones together, or not at all."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple, TypeAlias

from .._results.group import SMCGroup
from .._results.result import SMCResult
from .._results.results import SMCResults
from .._utils.files import check_target, check_writable, replacing

#: What a fit of each epoch writes beside its result.
SET_ENDINGS = ("-clusters.csv", "-dipoles.csv", "-map.nii.gz", "-dipoles.nii.gz")

Saved: TypeAlias = SMCResult | SMCResults | SMCGroup
#: Gives the temporary path at which to write a target.
Stage: TypeAlias = Callable[[Path], Path]


class Targets(NamedTuple):
    """Where the files go."""

    result: Path
    report: Path | None
    others: dict[str, Path]  # by their ending

    @property
    def paths(self) -> list[Path]:
        """All of them."""
        return [self.result, *self.others.values(), *filter(None, [self.report])]


def find_targets(
    path: Path, *, report: bool, overwrite: bool, endings: tuple[str, ...] = ()
) -> Targets:
    """Check, before any long work, that every file can be written."""

    def beside(ending: str) -> Path:
        return check_target(path.with_name(path.stem + ending), (ending,), overwrite)

    result = check_target(path, (".h5", ".hdf5"), overwrite)
    others = {ending: beside(ending) for ending in endings}
    targets = Targets(result, beside(".html") if report else None, others)
    for target in targets.paths:
        check_writable(target)
    return targets


def save_alone(result: Saved, targets: Targets) -> None:
    """Keep the fits of a run that did not finish, and leave an earlier run's files as they are."""
    path = whole = targets.result
    if any(target.exists() for target in targets.paths):
        names = (f"{whole.stem}-partial{f'-{k}' if k > 1 else ''}{whole.suffix}" for k in count(1))
        path = next(path for path in map(whole.with_name, names) if not path.exists())
        print("The files of the earlier run are kept.")
    result.save(path)
    print(f"Wrote {path}", flush=True)


@contextmanager
def writing(result: Saved, targets: Targets) -> Iterator[Stage]:
    """Write a result with the files that the block makes of it. If that fails, save it alone."""
    staged: list[Path] = []

    def stage(path: Path) -> Path:
        staged.append(path)
        return files.enter_context(replacing(path, (path.name,), overwrite=True))

    with ExitStack() as files:
        try:
            result.save(stage(targets.result))
            yield stage
        except BaseException:
            save_alone(result, targets)
            raise
    for path in staged:
        print(f"Wrote {path}", flush=True)
