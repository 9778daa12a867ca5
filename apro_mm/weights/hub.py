"""Fetching a model from Hugging Face into its usual cache."""

from __future__ import annotations

from pathlib import Path

from apro_mm.weights.defaults import HubModel
from apro_mm.weights.download import DownloadError

FILES = (
    "model.safetensors",
    "open_clip_model.safetensors",
    "open_clip_pytorch_model.bin",
    "pytorch_model.bin",
)
PROBE_SECONDS = 10


def fetch_from_hub(model: HubModel, files: tuple[str, ...] = FILES) -> Path:
    """The first of these files that it has. One that is in the cache needs no connection."""
    import huggingface_hub as hub
    from huggingface_hub.utils import EntryNotFoundError

    for file in files:
        cached = hub.try_to_load_from_cache(model.name, file, revision=model.revision)
        if isinstance(cached, str):
            return Path(cached)
    cause = f"it has no {files[0]}"
    for file in files:
        try:
            # Offline, this fails at once. The download would retry for over 20 s.
            address = hub.hf_hub_url(model.name, file, revision=model.revision)
            hub.get_hf_file_metadata(address, timeout=PROBE_SECONDS)
            return Path(hub.hf_hub_download(model.name, file, revision=model.revision))
        except EntryNotFoundError:
            continue
        except Exception as error:  # the hub's clients have errors of their own
            cause = " ".join(str(error).split())[:200]
            break
    raise DownloadError(
        f"{model.name} could not be fetched from Hugging Face: {cause}. Run `apro-mm fetch` on "
        "another machine, and name its folder with --weights or APRO_MM_WEIGHTS"
    )
