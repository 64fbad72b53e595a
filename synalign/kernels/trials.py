"""No build of a Triton kernel is used before it has matched the torch code on this machine."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import torch

from synalign.errors import first_line_of
from synalign.kernels.cuda.builds import BY_KERNEL, TELLING_WORDS, Arguments

logger = logging.getLogger(__name__)


class Build(NamedTuple):
    """A kernel, the name of one of its compilations, and where that runs."""

    kernel: str
    name: str
    device: torch.device


# Whether each build that has been tried has passed, and the words of its longest trial.
verdicts: dict[Build, bool] = {}
_words_tried: dict[Build, int] = {}


def is_trusted(
    build: Build, kernel: Callable[..., Any], reference: Callable[..., Any], arguments: Arguments
) -> bool:
    """Try a build at its first use, and again on longer pairs until they are long enough to tell.

    If it fails, warn, and never use it.
    """
    tried = _words_tried.get(build, 0) if build in verdicts else -1
    if tried >= TELLING_WORDS or not verdicts.get(build, True):
        return verdicts[build]
    words, few = BY_KERNEL[build.kernel].trial(arguments)
    if words > tried:
        try:
            found, expected = kernel(*few()), reference(*few())
            torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3, equal_nan=True)
            verdicts[build], _words_tried[build] = True, words
        except torch.OutOfMemoryError:
            raise
        except Exception as error:  # A compiler, a driver or a wrong result: all end the same way.
            reason = first_line_of(error) or type(error).__name__
            logger.warning("the Triton kernel %s (%s) gives way to torch on %s: %s", *build, reason)
            verdicts[build] = False
    return verdicts[build]


def has_rejected(family: str) -> bool:
    """Tell whether any kernel in one file of `cuda/` has failed."""
    failed = (build.kernel for build, passed in verdicts.copy().items() if not passed)
    return any(kernel.startswith(f"{family}.") for kernel in failed)
