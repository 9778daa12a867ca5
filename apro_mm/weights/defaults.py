"""The pretrained models that are used unless others are named. This imports nothing heavy."""

from __future__ import annotations

from typing import NamedTuple

from apro_mm.weights.download import Weights


class HubModel(NamedTuple):
    """A repository on Hugging Face."""

    name: str
    revision: str = "main"

    def __str__(self) -> str:
        return self.name if self.revision == "main" else f"{self.name}@{self.revision}"


SAM2 = HubModel("facebook/sam2.1-hiera-tiny", "de431c4043854a71d8101e17995dfe596bf101a5")
DINO = HubModel("facebook/dinov2-small", "ed25f3a31f01632728cabb09d1542f84ab7b0056")
LITE = HubModel("timm/tf_efficientnet_lite0.in1k")
MOBILE_SAM = Weights(
    name="mobile_sam.pt",
    size=40_728_226,
    sha256="6dbb90523a35330fedd7f1d3dfc66f995213d81b29a5ca8108dbcdd4e37d6c2f",
    url="https://raw.githubusercontent.com/ChaoningZhang/MobileSAM/"
    "f706ad9c4eb7f219c00d9050e46328518ffb65d2/weights/mobile_sam.pt",
)
CLIP_MODEL, CLIP_TAG = "ViT-B-16-quickgelu", "openai"  # as open_clip names them

PINNED = {model.name: model for model in (SAM2, DINO, LITE)}
