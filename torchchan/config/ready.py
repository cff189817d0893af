"""The ready-made layers, datasets and configs."""

from pathlib import Path

FOLDERS = ("layers", "datasets", "configs")

# setup.py copies the repository's top-level folders into a wheel. A checkout uses them where they are.
_PACKED = Path(__file__).with_name("ready-made")
_ROOT = _PACKED if _PACKED.is_dir() else Path(__file__).resolve().parents[2]


def ready_made() -> dict[str, Path]:
    """Each ready-made file by its name, such as "layers/cdl-c.yaml"."""
    return {f"{folder}/{path.name}": path for folder in FOLDERS for path in sorted((_ROOT / folder).glob("*.yaml"))}


def stand_in(name: Path) -> Path | None:
    """The ready-made file for a relative name such as layers/cdl-c.yaml or ../layers/cdl-c.yaml, if there is one."""
    return ready_made().get(name.as_posix().lstrip("./").lower()) if not name.is_absolute() else None
