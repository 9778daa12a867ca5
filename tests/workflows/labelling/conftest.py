import pytest

from apro_mm.workflows.labelling import with_teacher
from tests.workflows.labelling.scenes import BrightnessTeacher


@pytest.fixture
def teacher(monkeypatch):
    teacher = BrightnessTeacher()
    monkeypatch.setattr(with_teacher, "load_box_teacher", lambda weights: teacher)
    return teacher
