"""Scores the training-free CLIP configs on VOC, beside the published figures. See --help."""

from apro_mm.cores import share_cores
from apro_mm.errors import exit_on_user_error

if __name__ == "__main__":
    share_cores()
    with exit_on_user_error():
        from apro_mm.benchmark.clip_on_voc import main

        main()
