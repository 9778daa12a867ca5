"""The flags of tools/train.py and tools/test.py. This imports nothing heavy, as --help needs it."""

from argparse import ArgumentParser

TRAINING = "Train a model from an MMDetection or MMSegmentation config."
TESTING = "Evaluate a checkpoint."


def add_device(parser: ArgumentParser) -> None:
    parser.add_argument("--device", help="cpu, cuda or cuda:N; by default a GPU, if there is one")


def add_training_options(parser: ArgumentParser) -> None:
    _add_shared_options(parser)
    parser.add_argument("--amp", action="store_true", help="mixed precision (bf16 on a CPU)")
    parser.add_argument("--auto-scale-lr", action="store_true", help="scale it to the batch size")
    parser.add_argument(
        "--resume", nargs="?", const="auto", help="a checkpoint, or the work dir's latest"
    )


def add_testing_options(parser: ArgumentParser) -> None:
    _add_shared_options(parser)
    parser.add_argument("checkpoint", nargs="?", help="left out for training-free models")
    parser.add_argument("--tta", action="store_true", help="test at several scales, with flips")
    parser.add_argument(
        "--out", help="predictions: a .pkl for MMDetection, a folder for MMSegmentation"
    )
    parser.add_argument("--show-dir", help="a folder for pictures of the predictions")


def _add_shared_options(parser: ArgumentParser) -> None:
    parser.add_argument("config")
    parser.add_argument(
        "--work-dir", help="for logs and checkpoints; by default work_dirs/<config>"
    )
    parser.add_argument("--data-root", help="replaces data_root in every data set")
    parser.add_argument("--cfg-options", nargs="+", default=[], help="overrides, as a.b=value")
    parser.add_argument("--launcher", choices=["none", "pytorch", "slurm", "mpi"], default="none")
    parser.add_argument("--local_rank", "--local-rank", type=int, default=0)
    add_device(parser)
