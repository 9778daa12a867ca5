"""What the onedl-* forks need to read our configs."""

from importlib.metadata import distributions

from mmengine.config.utils import MODULE2PACKAGE


def register_fork_packages() -> None:
    """For an `mmseg::` base, onedl-mmengine looks up the original package and not its own."""
    if any(distributions(name="onedl-mmsegmentation")):
        MODULE2PACKAGE["mmseg"] = "mmseg"
