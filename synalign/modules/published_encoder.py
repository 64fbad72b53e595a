"""An encoder as transformers loads it. No remote code is ever run."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from synalign.errors import SynalignError, input_error


@contextmanager
def loading(name: str) -> Iterator[Any]:
    """Import transformers, keep it quiet, and turn its errors into one line."""
    try:
        import transformers
        from huggingface_hub import utils as hub
    except ImportError:
        raise SynalignError(
            "an encoder needs the transformers package: pip install 'synalign[neural]', "
            "or in a clone, pip install '.[neural]'"
        ) from None
    if not os.path.isdir(name) and (name.startswith((".", "~")) or os.path.isabs(name)):
        raise input_error(name, None, "cannot load the encoder: there is no such folder")
    log = transformers.logging
    level, has_bars = log.get_verbosity(), log.is_progress_bar_enabled()
    log.set_verbosity_error()
    hub_has_bars = not hub.are_progress_bars_disabled()
    log.disable_progress_bar()
    if hub_has_bars:  # Only a download keeps its bar.
        hub.enable_progress_bars()
    try:
        yield transformers
    except Exception as error:  # The hub, JSON, safetensors and torch each have their own.
        reason = str(error).strip().partition("\n")[0]
        if "trust_remote_code" in str(error):
            reason = "it needs code of its own, which synalign never runs"
        elif "offline" in str(error).lower() or "couldn't connect" in str(error):
            reason = (
                "it has not been downloaded, and the Hugging Face hub cannot be reached. Connect "
                "once, or copy it to a folder"
            )
        raise input_error(name, None, f"cannot load the encoder: {reason}") from None
    finally:
        log.set_verbosity(level)
        if has_bars:
            log.enable_progress_bar()
