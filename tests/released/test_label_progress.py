"""label/ is as release 46c2169 wrote it, with the tests' own teacher.

It has a saved student, the progress of a run with it that was killed, and that run's masks.
"""

import shutil
from pathlib import Path

from apro_mm.workflows.labelling import with_teacher
from tests.workflows.labelling.scenes import BrightnessTeacher, annotations_in, ious, label


def test_a_killed_run_and_its_student_give_the_masks_that_they_gave(tmp_path, monkeypatch, capsys):
    folder, teacher = (
        shutil.copytree(Path(__file__).with_name("label"), tmp_path / "a"),
        BrightnessTeacher(),
    )
    (folder / "progress").rename(folder / ".masks.json.progress")
    monkeypatch.setattr(with_teacher, "load_box_teacher", lambda weights: teacher)
    now, then = (
        label(folder, "--student", folder / "student.pt"),
        annotations_in(folder / "then.json"),
    )
    assert "Going on from" in capsys.readouterr().out and 0 < teacher.asked < 2 * len(then)
    assert min(ious(now, dict(annotations=then))) > 0.995
