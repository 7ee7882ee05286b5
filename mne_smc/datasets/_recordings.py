"""The public recordings, ready to fit."""

import mne
import numpy as np
from mne.utils import verbose
from scipy.io import loadmat

from .._utils.compilation import start_compiling
from ._fetch import fetch
from ._template import Folder, template_source_space

Example = tuple[mne.Evoked, mne.Forward, mne.Covariance]

_ERP_CORE_CONDITIONS = ("target", "non-target", "difference")
#: The oddball study's conditions in the file's order, and its electrodes at the eyes and the ear.
_ODDBALL_CONDITIONS = ("letter/standard", "letter/target", "case/standard", "case/target")
_OFF_SCALP = ("lle", "rle", "lhz", "rhz", "A2")


@verbose
def load_audiovisual(
    condition: str = "Right Auditory",
    *,
    eeg: bool = False,
    spacing: float = 6.0,
    verbose: bool | str | int | None = None,
) -> Example:
    """Load an average of MNE's sample subject, with a forward solution on a volume grid.

    The averages have only 3 to 6 trials. They are low-passed at 40 Hz, like the data behind the
    covariance. The recording is by the Martinos Center, and is shared by the MNE developers.

    Parameters
    ----------
    condition : str
        "Left Auditory", "Right Auditory", "Left visual" or "Right visual".
    eeg : bool
        Whether to add the 60 EEG channels to the 306 MEG ones, with a three-layer head model.
    spacing : float
        The grid's spacing in mm.
    verbose : bool | str | int | None
        The log level.

    Returns
    -------
    evoked, forward, noise_cov
        The arguments of :func:`mne_smc.apply_smc`.
    """
    folder = fetch("audiovisual") / "sample"
    noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")
    evoked = mne.read_evokeds(folder / "test-ave.fif.gz", condition)
    evoked.info["bads"] = list(noise_cov["bads"])
    evoked.pick(["meg", "eeg"] if eeg else "meg", exclude=())
    evoked.filter(None, 40).apply_baseline((None, 0))
    start_compiling()
    layers = "320-320-320" if eeg else "1280"
    bem = mne.make_bem_solution(mne.read_bem_surfaces(folder / f"sample-{layers}-bem.fif"))
    src = mne.setup_volume_source_space(pos=spacing, bem=bem, mindist=5.0)
    trans = folder / "sample_audvis_trunc-trans.fif"
    return evoked, mne.make_forward_solution(evoked.info, trans, src, bem), noise_cov


@verbose
def load_somatosensory(
    subjects_dir: Folder | None = None, *, verbose: bool | str | int | None = None
) -> Example:
    """Load a CTF average of a somatosensory response, shared by François Tadel (Brainstorm).

    It has no MRI, so the head is a sphere. The covariance is the diagonal of the baseline's.

    Parameters
    ----------
    subjects_dir : path-like | None
        A folder from :func:`make_template_subject`, to put the sources on the template's cortex.
        By default they fill a 6 mm grid.
    verbose : bool | str | int | None
        The log level.

    Returns
    -------
    evoked, forward, noise_cov
        The arguments of :func:`mne_smc.apply_smc`.
    """
    raw = mne.io.read_raw_ctf(fetch("somatosensory") / "somMDYO-18av.ds", clean_names=True)
    # The file holds two trials of 313 samples, 62 before the stimulus; the first is the average.
    average, tmin = raw.get_data(stop=313), -62 / raw.info["sfreq"]
    evoked = mne.EvokedArray(average, raw.info, tmin, "Somatosensory", baseline=(None, 0))
    picks = mne.pick_types(evoked.info, meg=True, ref_meg=False)
    names = [evoked.ch_names[pick] for pick in picks]
    noise_cov = mne.Covariance(evoked.data[picks, :62].var(axis=1), names, [], [], 61)
    start_compiling()
    if subjects_dir is None:
        trans = None
        src = mne.setup_volume_source_space(pos=6.0, sphere=(0, 0.005, 0.06, 0.07), mindist=0)
    else:
        trans, src = "fsaverage", template_source_space(subjects_dir, "ico4")
    sphere = mne.make_sphere_model((0, 0, 0.05), None)
    return evoked, mne.make_forward_solution(evoked.info, trans, src, sphere), noise_cov


@verbose
def load_median_nerve(*, verbose: bool | str | int | None = None) -> mne.Evoked:
    """Load the EEG response to stimulation of the right median nerve, on 256 electrodes.

    It is by Uwe Graichen, and is shared with SpharaPy under the BSD 3-clause licence.

    Parameters
    ----------
    verbose : bool | str | int | None
        The log level.

    Returns
    -------
    evoked : mne.Evoked
        The average, with digitised electrodes for :func:`mne_smc.make_standard_forward`.
    """
    folder = fetch("median_nerve") / "eeg"
    microvolts = np.loadtxt(folder / "eeg_256_channels_sep_data.csv", delimiter=",")
    front, left, up = 1e-3 * np.loadtxt(folder / "eeg_256_channels_vert.csv", delimiter=",").T
    positions = {f"E{k + 1}": position for k, position in enumerate(np.c_[-left, front, up])}
    info = mne.create_info(list(positions), 2048.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    evoked = mne.EvokedArray(1e-6 * microvolts, info, -0.05, "Right median nerve", nave=6000)
    # The baseline stops short of the stimulus, whose artefact the filters have spread.
    return evoked.set_eeg_reference(projection=True).apply_proj().apply_baseline((None, -0.005))


@verbose
def load_erp_core(
    condition: str = "non-target", *, subject: int = 15, verbose: bool | str | int | None = None
) -> mne.Evoked:
    """Load an average of ERP CORE's visual oddball task, on 30 electrodes.

    ERP CORE is by Emily Kappenman, Jaclyn Farrens, Wendy Zhang, Andrew Stewart and Steven Luck, and
    has terms of its own. These averages are shared by the MNE developers, in mne-misc-data.

    Parameters
    ----------
    condition : "target" | "non-target" | "difference"
        The rare letters, the frequent ones, or the first average less the second.
    subject : 15 | 16 | 17
        The participant.
    verbose : bool | str | int | None
        The log level.

    Returns
    -------
    evoked : mne.Evoked
        The average, with a standard montage for :func:`mne_smc.make_standard_forward`.
    """
    if condition not in _ERP_CORE_CONDITIONS:
        raise ValueError(f"condition must be one of {_ERP_CORE_CONDITIONS}, got {condition!r}.")
    if subject not in (15, 16, 17):
        raise ValueError(f"subject must be 15, 16 or 17, got {subject!r}.")
    file = fetch("erp_core") / f"eeg/sub-0{subject}_ses-P3_task-P3_ave.fif"
    evoked = mne.read_evokeds(file, _ERP_CORE_CONDITIONS.index(condition))
    evoked.comment = condition
    return evoked


@verbose
def load_oddball(*, verbose: bool | str | int | None = None) -> dict[str, list[mne.Evoked]]:
    """Load a study of eight subjects in two visual oddball tasks, on 26 electrodes.

    It is by David Groppe, and is shared with the Mass Univariate ERP Toolbox under the BSD 3-clause
    licence. The channels at the eyes and the mastoid are left out.

    Parameters
    ----------
    verbose : bool | str | int | None
        The log level.

    Returns
    -------
    conditions : dict of str to list of mne.Evoked
        Each subject's average for :func:`mne_smc.apply_smc_group`. The conditions are
        ``"letter/standard"`` and ``"letter/target"`` of the task with X and O, and
        ``"case/standard"`` and ``"case/target"`` of the task with upper and lower case.
    """
    file = fetch("oddball") / "eeg/Visodbl_original.GND"
    study = loadmat(file, simplify_cells=True, appendmat=False)["GND"]
    channels = study["chanlocs"]
    rows = [k for k, channel in enumerate(channels) if channel["labels"] not in _OFF_SCALP]
    # EEGLAB's unit sphere has its axes to the front, the left and up.
    directions = np.array([[-channels[k]["Y"], channels[k]["X"], channels[k]["Z"]] for k in rows])
    names = [channels[k]["labels"] for k in rows]
    positions = dict(zip(names, 0.09 * directions + (0, 0, 0.04), strict=True))
    info = mne.create_info(names, float(study["srate"]), "eeg")
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    volts = 1e-6 * study["indiv_erps"][rows].transpose(2, 3, 0, 1)
    volts -= volts.mean(axis=2, keepdims=True)
    tmin = study["time_pts"][0] / 1e3
    return {
        name: [
            mne.EvokedArray(data, info, tmin, name, int(nave), baseline=(None, 0))
            for data, nave in zip(volts[k], study["indiv_bin_ct"][:, k], strict=True)
        ]
        for k, name in enumerate(_ODDBALL_CONDITIONS)
    }
