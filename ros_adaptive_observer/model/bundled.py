"""Finds the bundled models: in a checkout, or under share/ of a colcon or pip installation."""

from pathlib import Path


def bundled_models() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folders = [parent / "share" / package.name / "config" for parent in package.parents]
    if (package.parent / "package.xml").is_file():
        folders.insert(0, package.parent / "config")
    for folder in folders:
        if folder.is_dir():
            return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    return {}
