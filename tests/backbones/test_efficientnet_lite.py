import pytest
import skimage.data
import timm
import torch

from apro_mm.backbones import EfficientNetLite
from apro_mm.weights.lite import imagenet_weights

CATS = range(281, 286)  # of ImageNet's classes


@pytest.mark.parametrize("training", [False, True])
def test_it_is_timms_network_with_weights_that_know_a_cat(training):
    backbone, network = EfficientNetLite(), timm.create_model("tf_efficientnet_lite0").eval()
    backbone.init_weights()
    network.load_state_dict(dict(zip(network.state_dict(), imagenet_weights(), strict=True)))
    image = (torch.from_numpy(skimage.data.chelsea()).permute(2, 0, 1)[None] - 127.0) / 128
    with torch.no_grad():
        features = backbone.train(training)(image)
        expected = network.blocks(network.bn1(network.conv_stem(image)))
        assert int(network(image).argmax()) in CATS
    assert [level.shape[1] for level in features] == [24, 40, 112, 320]
    torch.testing.assert_close(features[-1], expected, atol=1e-3, rtol=0)
