"""The log level among threads."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import mne
import pytest

from mne_smc._utils.logging import log_level, warn


def test_overlapping_calls_keep_their_log_levels():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with log_level("error"):
            first_in.set()
            second_in.wait(10)
            warn("silenced")
        first_out.set()

    with ThreadPoolExecutor() as pool:
        future = pool.submit(first)
        first_in.wait(10)
        with log_level(None):
            with pytest.warns(RuntimeWarning, match="heard"):
                warn("heard")
            with log_level("error"):
                second_in.set()
                first_out.wait(10)
        future.result()
    assert mne.utils.logger.level == logging.WARNING
