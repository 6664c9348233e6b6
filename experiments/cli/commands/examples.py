"""`simq examples`."""

from pathlib import Path
from typing import Annotated

import typer

import experiments
from simq.errors import InputError


def examples(folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("examples")) -> None:
    """Copy the example models, studies and data into a folder."""
    package = Path(experiments.__file__).parent
    # A wheel carries the examples inside the package; a checkout has them beside it.
    source = package / "_examples" if (package / "_examples").is_dir() else package.parent / "examples"
    contents = {folder / path.name: path.read_bytes() for path in sorted(source.iterdir()) if path.is_file()}
    for target, content in contents.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(f"{target} exists and differs from the example; choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for target, content in contents.items():
        if not target.exists():
            target.write_bytes(content)
        print(target)
