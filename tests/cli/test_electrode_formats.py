"""Each format of electrode file in its usual layouts, read in a process of its own."""

import json
import subprocess
import sys

import mne
import numpy as np
import pytest
from test_cli_montage import CAP, NAMES, POSITIONS, read

FIDUCIALS = {"Nasion": (0, 0.1, 0), "LPA": (-0.08, 0, 0), "RPA": (0.08, 0, 0)}
HEAD = dict(zip(NAMES, POSITIONS + (0, 0.01, 0.04), strict=True))
SPHERE = dict(zip(NAMES, POSITIONS * 0.096 / 0.095, strict=True))
SHUFFLED = dict(reversed([*HEAD.items(), ("Iz", (0, -0.09, 0.01))]))


def rows(layout, points, scale=1e3):
    """Write a line per point. Its fields include BESA's and EEGLAB's angles, and CTF's axes."""
    lines = []
    for k, (name, point) in enumerate(points.items(), 1):
        x, y, z = scale * np.array(point)
        theta, phi = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        fields = {"angle": 90 - phi, "arc": theta / 180, "front": y, "left": -x}
        if abs(phi) > 90:
            theta, phi = -theta, phi - np.copysign(180, phi)
        lines.append(layout.format(k=k, name=name, x=x, y=y, z=z, theta=theta, phi=phi, **fields))
    return "\n".join(lines) + "\n"


def polhemus(layout, points):
    start = f"3\t2\n//Probe file\n2\n%N\tSomeone\n0\t{len(points)}\n"
    return start + rows("%F\t{front}\t{left}\t{z}", FIDUCIALS, 1) + rows(layout, points, 1)


def xml(start, layout, points, end, scale=1e3):
    return start + rows(layout, points, scale) + end


XYZ, SENSOR = "{x} {y} {z}", "//Type\n%S\t400\n%N\t{name}\n{front:E}\t{left:E}\t{z:E}"
ASA = "# ASA\nReferenceLabel\tavg\nUnitPosition\t{}\nNumberPositions=\t19\nPositions\n"
ALL = FIDUCIALS | HEAD
TSV = "name\tx\ty\tz\n" + rows("{name}\t{front}\t{left}\t{z}", HEAD)
EGI = "<sensor><name>{name}</name><number>{k}</number><type>%d</type><x>{x}</x><y>{y}</y><z>{z}</z></sensor>"  # noqa: E501
EGI_NAMES = ["Nasion", "Left periauricular point", "Right periauricular point"]
DIGITISED = {
    # First, as nothing may have imported the XML parser before it.
    "cap.bvct": xml(
        "<R><CapTrakElectrodeList>",
        "<CapTrakElectrode><Name>{name}</Name><X>{x}</X><Y>{y}</Y><Z>{z}</Z></CapTrakElectrode>",
        ALL,
        "</CapTrakElectrodeList></R>",
    ),
    "egi.xml": xml('<c xmlns="egi"><sensorLayout><sensors>', EGI % 0, HEAD, "", 100)
    + xml("", EGI % 2, dict(zip(EGI_NAMES, FIDUCIALS.values(), strict=True)), "", 100)
    + "</sensors></sensorLayout></c>",
    "named.elp": polhemus(SENSOR, SHUFFLED),
    "numbered.elp": polhemus(SENSOR.replace("{name}", "{k}"), HEAD),
    "own names.elp": polhemus(SENSOR.replace("{name}", "{k}-RED"), HEAD),
    "bare.eeg": polhemus("{front} {left} {z}", HEAD),
    "old.elc": ASA.format("mm") + rows(XYZ, ALL) + "Labels\n" + "\n".join(ALL),
    "one line.elc": ASA.format("cm") + rows(XYZ, ALL, 100) + "Labels\t\n" + "\t".join(ALL),
    "no labels.elc": "Positions\n" + rows("{name}: " + XYZ, FIDUCIALS | SHUFFLED),
    "xensor.elc": ASA.format("mm")
    + rows("{name} :\t{front}\t{left}\t{z}", ALL).replace("LPA", "LeftEar")
    + f"Labels\n{' '.join(ALL)}\nNumberHeadShapePoints=\t1\nHeadShapePoints\n1 2 3\n",
    "named.hpts": "# mm\n"
    + rows("cardinal {name} " + XYZ, FIDUCIALS).lower()
    + rows("eeg {name} " + XYZ + " # ok", SHUFFLED)
    + "extra 1 2 3 4\nhpi 1 5 6 7\n",
    "numbered.hpts": rows(
        "cardinal 00{k} " + XYZ, {k: FIDUCIALS[k] for k in ("LPA", "Nasion", "RPA")}
    )
    + "EEG 000 0 0 130\n"
    + rows("EEG {k:03} " + XYZ, HEAD),
    "neuroscan.dat": "Nasion 78 0 10 0\nLeft 76 -8 0 0\nRight 82 8 0 0\nCentroid 67 0 0 0\n"
    + rows("{name} 69 " + XYZ, SHUFFLED, 100),
    "eeglab.ced": "Number\tlabels\ttheta\tradius\tX\tY\tZ\ttype\n"
    + rows("{k}\t{name}\t{angle}\t{arc}\t{front}\t{left}\t{z}\tEEG", HEAD),
    "sub-1_run-2_electrodes.tsv": TSV,
    "sub-2_electrodes.tsv": TSV,
    "sub-3_space-Other_electrodes.tsv": "name\tx\ty\tz\n" + rows("{name}\t{z}\t{x}\t{y}", HEAD),
}
SIDECARS = {
    "sub-1": {"EEGCoordinateSystem": "CTF"},
    "sub-1_space-CapTrak": {"EEGCoordinateSystem": "CapTrak"},
    "sub-2": {"EEGCoordinateSystem": "Other", "EEGCoordinateSystemDescription": "As in EEGLAB"},
    "sub-3_space-Other": {
        "EEGCoordinateSystem": "Other",
        "EEGCoordinateUnits": "mm",
        "AnatomicalLandmarkCoordinates": {k: [z, x, y] for k, (x, y, z) in FIDUCIALS.items()},
        "AnatomicalLandmarkCoordinateUnits": "m",
    },
}
SPHERICAL = {
    "radius.elp": "17\n" + rows("EEG {name} {theta} {phi} 85", SPHERE) + "POL VEOG 0 0 1\n",
    "no radius.elp": rows("EEG {name} {theta} {phi}", SPHERE) + "REF Cz\n",
    "no type.elp": rows("{name}\t{theta}\t{phi}", SPHERE),
    "angles.elp": rows("{theta} {phi}", SPHERE).replace(".", ","),
    "cap.locs": "% cap\n" + rows("{k} {angle} {arc} {name:.<4}", SPHERE) + "17 HEOG\n",
    "cap.csd": "// Label Theta Phi Radius X Y Z\n"
    + rows("{name} 0 0 1 " + XYZ + " 0", SPHERE, 1 / 0.096),
    "cap.bvef": xml(
        "<Electrodes>",
        "<Electrode><Name>{name}</Name><Theta>{theta}</Theta><Phi>{phi}</Phi><Radius>1</Radius>"
        "</Electrode>",
        SPHERE,
        "</Electrodes>",
    ),
}
SCRIPT = """
import json, sys, mne
from mne_smc._cli.montage import apply_montage
names, found = json.loads(sys.argv[1]), {}
for file in sys.argv[2:]:
    info = mne.create_info([f"E{k + 1}" for k in range(16)] if "egi" in file else names, 1, "eeg")
    try:
        apply_montage(info, file)
        found[file] = [channel["loc"][:3].tolist() for channel in info["chs"]]
    except ValueError as error:
        found[file] = str(error)
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("electrodes")
    for name, text in (DIGITISED | SPHERICAL).items():
        (folder / name).write_text(text, newline="\r\n")
    for name, sidecar in SIDECARS.items():
        (folder / f"{name}_coordsystem.json").write_text(json.dumps(sidecar), "utf-8-sig")
    command = [sys.executable, "-c", SCRIPT, json.dumps(NAMES), *DIGITISED, *SPHERICAL]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert not done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("name", DIGITISED | SPHERICAL)
def test_the_positions_are_the_written_ones(found, name):
    assert isinstance(found[name], list), found[name]
    expected = HEAD if name in DIGITISED else SPHERE
    np.testing.assert_allclose(found[name], list(expected.values()), atol=1e-6)


@pytest.mark.parametrize("name", ["cap.locs", "cap.elp"])
def test_angles_mean_what_they_do_in_mne(name, tmp_path):
    layout = "{k} {angle} {arc} {name}" if name == "cap.locs" else "EEG {name} {theta} {phi} 1"
    (tmp_path / name).write_text(rows(layout, CAP.get_positions()["ch_pos"]))
    expected = mne.channels.read_custom_montage(tmp_path / name, 0.096).get_positions()["ch_pos"]
    np.testing.assert_allclose(read(tmp_path / name), list(expected.values()), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.elp", "EEG Fp1 -92 -72\nEEG Fp2 92 x 1\n", "line 2 should hold theta and phi"),
        ("a.hpts", "eeg Fp1 1 2 x\n", "line 1 should hold x, y and z"),
        ("a.elc", "Positions\n1 2 3\n4 5 6\nLabels\nFp1\n", "2 positions and 1 labels"),
        ("a.eeg", "1 2 3\n", "lacks the three fiducials"),
        ("a.elp", polhemus(SENSOR, HEAD), "has 0 of the 16"),
        ("a.doc", "", "ends in none of .csv"),
        ("a.hpts", "Fp1 1 2 3\n", "no rows"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_explained(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / name, [f"E{k}" for k in range(16)])


@pytest.mark.parametrize(("cap", "rows"), [("standard_1005", "ABCD"), ("biosemi128", "ABCDEFGH")])
def test_another_cap_with_some_of_the_names_is_refused(cap, rows):
    with pytest.raises(ValueError, match="Choose the cap that was recorded with"):
        read(cap, [f"{row}{k}" for row in rows for k in range(1, 33)])


def test_far_off_points_do_not_hide_the_unit(tmp_path):
    points = HEAD | {"Fp1": (9.999, 9.999, 9.999), "O2": (0, -3, 0)}
    (tmp_path / "cap.sfp").write_text(rows("{name} " + XYZ, points))
    np.testing.assert_allclose(read(tmp_path / "cap.sfp"), list(points.values()), atol=1e-6)


@pytest.mark.parametrize("text", ["{", '{"AnatomicalLandmarkCoordinates": {"NAS": [0, null, 0]}}'])
def test_a_broken_coordsystem_is_named(text, tmp_path):
    (tmp_path / "sub-1_electrodes.tsv").write_text(TSV)
    (tmp_path / "sub-1_coordsystem.json").write_text(text)
    with pytest.raises(ValueError, match="sub-1_coordsystem.json beside it is no valid"):
        read(tmp_path / "sub-1_electrodes.tsv")
