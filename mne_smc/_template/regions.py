"""FreeSurfer's labels in plain words, and the lobe that each belongs to."""

import re
from functools import cache
from typing import NamedTuple

#: By lobe, the plain name of each label. The cingulate is divided as FreeSurfer suggests.
_LOBES = {
    "frontal lobe": {
        "superiorfrontal": "superior frontal",
        "rostralmiddlefrontal": "rostral middle frontal",
        "caudalmiddlefrontal": "caudal middle frontal",
        "parsopercularis": "pars opercularis",
        "parstriangularis": "pars triangularis",
        "parsorbitalis": "pars orbitalis",
        "lateralorbitofrontal": "lateral orbitofrontal",
        "medialorbitofrontal": "medial orbitofrontal",
        "precentral": "precentral",
        "paracentral": "paracentral",
        "frontalpole": "frontal pole",
        "rostralanteriorcingulate": "rostral anterior cingulate",
        "caudalanteriorcingulate": "caudal anterior cingulate",
    },
    "parietal lobe": {
        "superiorparietal": "superior parietal",
        "inferiorparietal": "inferior parietal",
        "supramarginal": "supramarginal",
        "postcentral": "postcentral",
        "precuneus": "precuneus",
        "posteriorcingulate": "posterior cingulate",
        "isthmuscingulate": "isthmus of the cingulate",
    },
    "temporal lobe": {
        "superiortemporal": "superior temporal",
        "middletemporal": "middle temporal",
        "inferiortemporal": "inferior temporal",
        "bankssts": "superior temporal sulcus",
        "fusiform": "fusiform",
        "transversetemporal": "transverse temporal",
        "entorhinal": "entorhinal",
        "temporalpole": "temporal pole",
        "parahippocampal": "parahippocampal",
        "hippocampus": "hippocampus",
        "amygdala": "amygdala",
    },
    "occipital lobe": {
        "lateraloccipital": "lateral occipital",
        "lingual": "lingual",
        "cuneus": "cuneus",
        "pericalcarine": "pericalcarine",
    },
    None: {
        "insula": "insula",
        "thalamus": "thalamus",
        "caudate": "caudate",
        "putamen": "putamen",
        "pallidum": "pallidum",
        "accumbens": "accumbens",
        "ventraldc": "ventral diencephalon",
    },
}
_PARTS = {key: (name, lobe) for lobe, parts in _LOBES.items() for key, name in parts.items()}
_AUDITORY = ("transversetemporal", "superiortemporal")
#: Other names that people use, and the labels that they stand for.
SYNONYMS = {
    "auditory": _AUDITORY,
    "primaryauditory": _AUDITORY[:1],
    "heschl": _AUDITORY[:1],
    "heschls": _AUDITORY[:1],
    "visual": ("occipital",),
    "primaryvisual": ("pericalcarine",),
    "motor": ("precentral",),
    "primarymotor": ("precentral",),
    "somatosensory": ("postcentral",),
    "primarysomatosensory": ("postcentral",),
    "sensorimotor": ("precentral", "postcentral", "paracentral"),
    "inferiorfrontal": ("parsopercularis", "parstriangularis", "parsorbitalis"),
    **{
        ending: tuple(key for key in _PARTS if key.endswith(ending))
        for ending in ("middlefrontal", "orbitofrontal", "anteriorcingulate", "cingulate")
    },
}
_SIDES = {"left": "left", "lh": "left", "right": "right", "rh": "right"}
_FILLERS = {"ctx", "cortex", "gyrus", "lobe", "proper", "area", "nucleus", "the", "of"}


class Place(NamedTuple):
    """The names of one place, from the finest to the coarsest. Any of them can be missing."""

    part: str | None = None  # "left cuneus"
    lobe: str | None = None  # "left occipital lobe"
    either_lobe: str | None = None  # "occipital lobe", for a map that straddles the midline
    hemisphere: str | None = None  # "left hemisphere"
    midline: str | None = None  # "midline", for a map that is neither hemisphere's


@cache
def split_label(name: str) -> tuple[str | None, str]:
    """Return a name's side, and the rest in a form that its usual spellings share."""
    words = re.findall(r"[^\W_]+", name.lower())
    side = next((_SIDES[word] for word in words if word in _SIDES), None)
    return side, "".join(word for word in words if word not in _SIDES and word not in _FILLERS)


@cache
def place_of(label: str | None) -> Place | None:
    """Return the names for a label of ``aparc`` or ``aseg``, or None if it is no grey matter."""
    side, key = split_label(label or "")
    if key == "brainstem":
        return Place("brainstem")
    if side is None:
        return None
    if key == "cerebellum":
        return Place(f"{side} cerebellum", either_lobe="cerebellum")
    if key == "cerebral":  # The cortex of aseg, which is not divided.
        return Place(hemisphere=f"{side} hemisphere")
    if key not in _PARTS:
        return None
    part, lobe = _PARTS[key]
    return Place(f"{side} {part}", lobe and f"{side} {lobe}", lobe, f"{side} hemisphere")
