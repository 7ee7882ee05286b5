"""Give the fits of older files the fields that were added since."""

from typing import Any

from ..._inputs.layout import TEMPLATES

#: What ``coreg_std="auto"`` was (m) when files did not record it: in a subject's own head, and in
#: the template. These stay as they are if the defaults change.
_AUTO_ERROR = {"meg": (0.0025, 0.0045), "electrodes": (0.0035, 0.007)}


def recover_position_error(tree: dict[str, Any]) -> float:
    """Return the head model's error of position (m) that a fit's options stood for."""
    options = tree["record"]["options"]
    error = options.get("coreg_std", "auto")  # Release 0.1 had no such option.
    if error != "auto":
        return float(error)
    if options.get("noise_model") == "fixed":
        return 0.0
    has_meg = not {"mag", "grad"}.isdisjoint(tree["info"].get_channel_types())
    in_own_head, in_template = _AUTO_ERROR["meg" if has_meg else "electrodes"]
    return in_template if tree["layout"]["subject"] in TEMPLATES else in_own_head
