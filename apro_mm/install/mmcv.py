"""Building mmcv and its ops against the installed torch."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import time
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path

from apro_mm.cores import usable_cores
from apro_mm.errors import InstallError
from apro_mm.install.nvcc import buildable_archs, cuda_is_forced, find_toolkit

MMCV_VERSION = "2.1.0"  # mmdet 3.3 and mmseg 1.2 refuse 2.2
FORK_VERSION = "2.3.6"  # of onedl-mmcv

# Most of the compile time is spent parsing torch's headers, so each folder's sources are joined
# into one unit. The groups listed here repeat its helper names or define macros, and so are units
# of their own.
SEPARATE_UNITS = {
    "*.cpp": [],
    "cpu/*.cpp": [],
    "cuda/*.cu": [
        "bias_act_cuda box_iou_quadri_cuda roiaware_pool3d_cuda chamfer_distance_cuda",
        "upfirdn2d_kernel voxelization_cuda roipoint_pool3d_cuda convex_iou",
        "box_iou_rotated_cuda diff_iou_rotated_cuda",
        "carafe_cuda",
        "correlation_cuda",
        "filtered_lrelu",
        "iou3d_cuda gather_points_cuda",
        "min_area_polygons",
        "nms_quadri_cuda",
        "nms_rotated_cuda",
        "fused_spconv_ops_cuda spconv_ops_cuda sparse_pool_ops_cuda",
        "sparse_indice sparse_maxpool sparse_reordering",
    ],
}
# Among the CPU sources, these define helpers that others define too, and get names of their own.
CLASHING_SOURCES = "bezier_align", "roi_align_rotated", "rotated_feature_align"
CLASHING_HELPERS = (
    "PreCalc",
    "add",
    "bilinear_interpolate",
    "bilinear_interpolate_gradient",
    "pre_calc_for_bilinear_interpolate",
)
LAST_SOURCES = "psamask", "pybind"  # their macros and declarations would upset what follows

PROBE = """
import sys, torch, mmcv
from mmcv.ops import get_compiling_cuda_version, nms
nms(torch.tensor([[0., 0., 1., 1.]]), torch.ones(1), 0.5)
if tuple(map(int, mmcv.__version__.split('.')[:2])) >= (2, 2):
    from importlib.metadata import packages_distributions
    if 'mmcv' in packages_distributions()['mmcv']:
        sys.exit(f'mmdet and mmseg refuse mmcv {mmcv.__version__}')
if (sys.argv[1] == 'True' or torch.cuda.is_available()) and torch.version.cuda:
    if get_compiling_cuda_version() == 'not available':
        sys.exit('its ops were built without CUDA')
"""


def mmcv_problem() -> str | None:
    """Why the installed mmcv will not do, or None. A broken one can crash, hence the process."""
    command = [sys.executable, "-c", PROBE, str(cuda_is_forced())]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode == 0:
        return None
    lines = result.stderr.strip().splitlines()
    return lines[-1] if lines else f"importing it ends with status {result.returncode}"


def install_mmcv(build_dir: Path | None = None, force: bool = False) -> None:
    """Build and install mmcv, unless a working one is there. A kept `build_dir` resumes a build."""
    problem = "a rebuild was asked for" if force else mmcv_problem()
    if problem is None:
        print("mmcv and its ops work; nothing to do.")
        return
    name, version = _release_to_build()
    environment = _build_environment()
    print(f"Building {name} {version} ({problem}).", flush=True)
    folder = build_dir or Path(tempfile.mkdtemp(prefix="apro-mm-mmcv-"))
    folder.mkdir(parents=True, exist_ok=True)
    log = folder / "build.log"
    log.write_text("")

    def pip(step: str, *arguments: str | Path) -> None:
        _run_logged(step, [sys.executable, "-m", "pip", *map(str, arguments)], environment, log)

    pip("build tools", "install", "setuptools>=77,<81", "packaging>=24.2", "wheel", "ninja")
    source = folder / f"{name.replace('-', '_')}-{version}"
    # Under build isolation mmcv cannot see torch, and silently leaves its ops out.
    in_place = ["--no-deps", "--no-build-isolation"]
    if not (source / ".patched").exists():
        sdist = [f"--no-binary={name}", f"{name}=={version}"]
        pip("download", "download", *in_place, "--dest", folder, *sdist)
        with tarfile.open(folder / f"{source.name}.tar.gz") as archive:
            archive.extractall(folder, filter="data")
        patch_source(source)
    # Without PEP 517, an older pip answers a failure by deleting all that was compiled.
    pip("compile", "wheel", "-v", "--use-pep517", *in_place, "-w", folder / "wheel", source)
    # The old mmcv goes only now that its replacement exists.
    wheel = next((folder / "wheel").glob(f"{source.name}-*.whl"))
    pip("remove the old mmcv", "uninstall", "--yes", "mmcv", "mmcv-lite", "onedl-mmcv")
    pip("install", "install", "--force-reinstall", "--no-deps", wheel)
    if problem := mmcv_problem():
        raise InstallError(f"mmcv was built but does not work: {problem}. The log is {log}")
    if build_dir is None:
        shutil.rmtree(folder)
    print("mmcv and its ops are installed.")


def patch_source(source: Path) -> None:
    """Make an unpacked mmcv compile against current torch, and quickly."""
    setup = source / "setup.py"
    # With no standard named, torch picks the one that its headers need.
    setup.write_text(re.sub(r"'[-/]std[=:]c\+\+17'", "'-DNDEBUG'", setup.read_text()))
    sources = source / "mmcv/ops/csrc/pytorch"
    for name in CLASHING_SOURCES:
        file = sources / f"cpu/{name}.cpp"
        helpers = rf"\b({'|'.join(CLASHING_HELPERS)})\b"
        file.write_text(re.sub(helpers, rf"\1_of_{name}", file.read_text()))
    for pattern, units in SEPARATE_UNITS.items():
        files = {file.stem: file for file in sorted(sources.glob(pattern))}
        for unit in units:
            _join([files.pop(name) for name in unit.split()])
        _join(sorted(files.values(), key=lambda file: file.stem in LAST_SOURCES))
    (source / ".patched").touch()


def _join(files: list[Path]) -> None:
    parts = [file.replace(file.with_suffix(".part")) for file in files]
    unit = files[0].with_name(f"joined_{files[0].name}")
    unit.write_text("".join(f'#include "{part.name}"\n' for part in parts))


def _release_to_build() -> tuple[str, str]:
    """The onedl-* forks have an mmcv of their own, under the same import name."""
    forks = [name for name in ("onedl-mmengine", "onedl-mmcv") if any(distributions(name=name))]
    if not forks:
        return "mmcv", MMCV_VERSION
    if any(distributions(name="mmengine")):
        raise InstallError(
            f"{forks[0]} is installed beside mmengine, and the two families cannot share an "
            "environment. Make a new one, with either the originals or the onedl-* forks."
        )
    return "onedl-mmcv", FORK_VERSION


def _build_environment() -> dict[str, str]:
    if find_spec("torch") is None:
        raise InstallError("mmcv is built against torch: pip install torch torchvision")
    import torch

    environment = dict(os.environ, MMCV_WITH_OPS="1")
    # ninja is installed beside this Python, whose environment may not be activated.
    environment["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), environment["PATH"]])
    environment.setdefault("MAX_JOBS", str(min(usable_cores(), 8)))
    for variable in ("CFLAGS", "CXXFLAGS"):
        environment[variable] = f"{environment.get(variable, '')} -O2 -g0 -w"
    if cuda_is_forced() or torch.cuda.is_available():
        toolkit = find_toolkit()
        if torch.version.cuda is None:
            raise InstallError(f"FORCE_CUDA=1, but torch {torch.__version__} has no CUDA support.")
        if toolkit is None or str(toolkit.version[0]) != torch.version.cuda.split(".")[0]:
            found = "none was found" if toolkit is None else f"{toolkit.nvcc} is another version"
            raise InstallError(
                f"mmcv's CUDA ops need the nvcc of CUDA {torch.version.cuda}, like torch; {found}. "
                "Set CUDA_HOME to that toolkit, or CUDA_VISIBLE_DEVICES= to build for the CPU."
            )
        try:
            archs, _ = buildable_archs(toolkit)
        except ValueError as error:
            raise InstallError(f"{error}.") from None
        environment.update(CUDA_HOME=str(toolkit.home), TORCH_CUDA_ARCH_LIST=_known_to_torch(archs))
        # torch's headers include cuSPARSE's and others, which a compiler-only toolkit lacks but
        # torch's own wheels bring. The toolkit comes first, so that its runtime matches nvcc.
        wheels = sorted(Path(torch.__file__).parents[1].glob("nvidia/*/include"))
        folders = [environment.get("CPATH"), toolkit.home / "include", *wheels]
        environment["CPATH"] = os.pathsep.join(str(folder) for folder in folders if folder)
    return environment


def _known_to_torch(archs: str) -> str:
    """torch's build tools refuse architectures that came after that torch."""
    import torch

    numbers = re.findall(r"sm_(\d+)\d", torch._C._cuda_getArchFlags() or "")
    newest = max(map(int, numbers), default=99)
    known = [arch for arch in archs.split(";") if int(arch.partition(".")[0]) <= newest]
    if len(known) > archs.count(";"):
        return archs
    return ";".join(known or [f"{newest}.0"]).removesuffix("+PTX") + "+PTX"


def _run_logged(step: str, command: list[str], environment: dict[str, str], log: Path) -> None:
    print(f"  {step}", end="", flush=True)
    start = time.monotonic()
    with log.open("a") as output:
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        while True:
            try:
                process.wait(timeout=10)
                break
            except subprocess.TimeoutExpired:
                print(".", end="", flush=True)
    print(f" {time.monotonic() - start:.0f} s", flush=True)
    if process.returncode:
        errors = re.findall(r"^.*\berror\b.*$", log.read_text(errors="replace"), re.M | re.I)
        cause = errors[0].strip()[:300] if errors else f"status {process.returncode}"
        raise InstallError(f"Building mmcv failed at '{step}': {cause}\nThe log is {log}")
