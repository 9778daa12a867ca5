import pytest

from apro_mm.workflows.demos.scenes import write_sparse_demo_set


@pytest.fixture(scope="session")
def scenes(tmp_path_factory):
    """images/, ground_truth/, and LabelMe files in scribbles/ and points/."""
    folder = tmp_path_factory.mktemp("marks") / "Größe {{数据}}"
    write_sparse_demo_set(folder, 4)
    return folder
