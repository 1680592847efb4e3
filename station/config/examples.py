"""The commented station files that `station init` and `station demo` write."""

from pathlib import Path

from station.errors import StationError


def write_example(name: str, directory: Path) -> Path:
    """Write config/NAME.toml as DIRECTORY/station.toml. An existing file is never replaced."""
    shipped = Path(__file__).parent / "shipped"  # a wheel has the repository's config/ here
    source = shipped if shipped.is_dir() else Path(__file__).parents[2] / "config"
    text = (source / f"{name}.toml").read_bytes()
    target = directory / "station.toml"
    if target.exists():
        raise StationError(f"{target} already exists. Choose another folder, or move it away.")
    directory.mkdir(parents=True, exist_ok=True)
    target.write_bytes(text)
    return target
