"""Reading pretrained weights. Their tensors' names tell which model they are, never a suffix."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from torch import Tensor

from apro_mm.errors import InputError
from apro_mm.weights.sources import Source, files_of
from apro_mm.weights.tensor_files import load_tensors, tensor_names


class Kind(NamedTuple):
    """A kind of model, and tensors that no other kind has: one for each way of naming them."""

    title: str
    marks: tuple[str, ...]


SAM2_KIND = Kind("SAM 2", ("vision_encoder.backbone.pos_embed_window",))
SAM_KIND = Kind("SAM", ("image_encoder.pos_embed", "vision_encoder.pos_embed"))
MOBILE_SAM_KIND = Kind("MobileSAM", ("image_encoder.patch_embed.seq.0.c.weight",))
DINO_KIND = Kind("DINOv2", ("encoder.layer.0.layer_scale1.lambda1",))
KINDS = (SAM2_KIND, SAM_KIND, MOBILE_SAM_KIND, DINO_KIND)


class Pretrained(NamedTuple):
    kind: Kind
    path: Path

    @contextmanager
    def tensors(self) -> Iterator[dict[str, Tensor]]:
        """For building the model. If they do not fit it, the error names the file."""
        try:
            yield load_tensors(self.path)
        except (RuntimeError, KeyError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = " ".join(str(error).split())[:300]
            raise InputError(f"{self.path} does not fit the model: {cause}") from None


def find_weights(source: Source, kinds: Sequence[Kind]) -> Pretrained:
    """The source's one model of the first of these kinds that it has."""
    found = find_each([source], kinds)
    return next(found[kind] for kind in kinds if kind in found)


def find_each(sources: Sequence[Source], kinds: Sequence[Kind]) -> dict[Kind, Pretrained]:
    """The models of these kinds. Every source must have one, and no kind may come twice."""
    found: dict[Kind, Pretrained] = {}
    for source in sources:
        present = {path: _kind_of(tensor_names(path)) for path in files_of(source)}
        if not set(present.values()) & set(kinds):
            wanted = " or ".join(kind.title for kind in kinds)
            others = " and ".join(sorted({kind.title for kind in present.values() if kind}))
            instead = f"; it holds {others}" if others else ", as its authors' hub page has it"
            raise InputError(f"{source}: not a checkpoint of {wanted}{instead}")
        for path, kind in present.items():
            if kind is not None and kind in kinds:
                first = found.setdefault(kind, Pretrained(kind, path)).path
                if not first.samefile(path):
                    raise InputError(f"{first} and {path} are both {kind.title}; name one")
    return found


def _kind_of(names: Collection[str]) -> Kind | None:
    return next((kind for kind in KINDS if any(mark in names for mark in kind.marks)), None)
