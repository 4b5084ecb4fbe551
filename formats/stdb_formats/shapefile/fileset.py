"""The files that make one shapefile: finding them, and replacing them all at once."""

import os
import shutil
import tempfile
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from stdb_formats.atomic import discard
from stdb_formats.errors import StdbError, file_error
from stdb_formats.notes import note
from stdb_formats.shapefile.layout import Bytes

EXTRAS = ".stdb.json"
READ = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".cst", EXTRAS)
# Indexes and the like that other programs add, and that would be wrong for new contents.
DERIVED = (".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".fix", ".ain", ".aih", ".idm", ".ind", ".qpj")


def belonging(stem: str, names: Collection[str], suffixes: Iterable[str]) -> list[tuple[str, str]]:
    """List the suffix and name of each file of a shapefile, the likeliest spellings first.

    Spelling is ignored, except to tell ``Roads.shp`` from a separate ``roads.shp``.
    """
    pairs = [pair for pair in map(_split, names) if _folded(pair[0]) == _folded(stem)]
    stems = {start for start, end in pairs if end.lower() == ".shp"}
    others = stems - {stem} if stem in stems else set()
    pairs.sort(key=lambda pair: (pair[0] != stem, not pair[1].islower()))
    wanted = set(suffixes)
    return [(e.lower(), s + e) for s, e in pairs if e.lower() in wanted and s not in others]


def _split(name: str) -> tuple[str, str]:
    dot = -len(EXTRAS) if name.lower().endswith(EXTRAS) else name.rfind(".")
    return name[:dot], name[dot:]


def _folded(name: str) -> str:
    """Spell alike what may be one file: macOS ignores case, and may list ü as u and an accent."""
    return unicodedata.normalize("NFD", name).casefold()


def companions(path: Path) -> list[Path]:
    """List the existing files that writing the shapefile ``path`` would replace or remove."""
    names = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    found = [name for _, name in belonging(path.stem, names, READ + DERIVED)]
    # On a file system that minds case, Roads.shp is no reason to touch roads.shp or its files.
    stems = {_split(name)[0] for name in found if name.lower().endswith(".shp")}
    apart = set() if path.exists() and path.name not in names else stems - {path.stem}
    return [path.with_name(name) for name in found if _split(name)[0] not in apart]


def replace_files(path: Path, contents: Mapping[str, Bytes]) -> None:
    """Make ``contents``, by suffix, the only files of the shapefile ``path``, or change nothing."""
    new = {path.name if s == ".shp" else path.stem + s: data for s, data in contents.items()}
    try:
        old = [file.name for file in companions(path) if not file.is_dir()]
        folder = path.parent.resolve()
        work = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        swap = _Swap(folder, work, old, list(new))
        try:
            swap.draft(new)
            swap.commit()
        finally:
            swap.clean_up()
    except OSError as error:
        raise file_error("write", path, error) from error


class _Swap:
    """Exchanges one set of files for another, by way of a hidden folder that holds both.

    No file system renames several files in one step. So each name first becomes a symbolic link,
    through the link ``current``, to its old contents. One rename then turns ``current`` to the new
    set, and the links give way to the new files. A kill at any moment leaves one set whole.
    """

    def __init__(self, folder: Path, work: Path, old: list[str], new: list[str]) -> None:
        self.folder, self.work, self.old, self.new = folder, work, old, new
        # The .shp comes last: without it, the other files are not taken for a shapefile.
        self.names = sorted({*old, *new}, key=lambda name: (name.lower().endswith(".shp"), name))
        self.moved: list[tuple[Path, Path]] = []  # by an exchange without links, until it is done

    def kept(self, version: str, name: str) -> Path:
        """Where a file waits. A number names it, so that no search takes it for data."""
        return self.work / version / str(self.names.index(name))

    def draft(self, contents: Mapping[str, Bytes]) -> None:
        self.work.chmod(0o755)  # whoever could read the files still can
        for version in ("old", "new"):
            (self.work / version).mkdir()
        for name, data in contents.items():
            with self.kept("new", name).open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if (self.folder / name).is_dir():
                raise StdbError(f"{self.folder / name} is a folder, not a file")
            if (self.folder / name).exists():
                shutil.copymode(self.folder / name, self.kept("new", name))

    def commit(self) -> None:
        if not self._prepare_links():
            self._move_files()
            return
        for name in self.names:
            self._link(self.folder / name, self.kept("current", name).relative_to(self.folder))
        self._link(self.work / "current", Path("new"))

    def clean_up(self) -> None:
        """Replace the links by the files that they show, old or new, and remove the rest."""
        try:
            for name in self.names:
                file, shown = self.folder / name, self.kept("current", name)
                if file.is_symlink() and self.folder / file.readlink() == shown:
                    if shown.exists():
                        shown.replace(file)
                    else:
                        file.unlink()
        except OSError as error:
            note(f"some files remain links into {self.work}, so keep it: {error.strerror}")
            return
        if self.moved:
            note(f"the old files could not be put back, and are in {self.work / 'old'}")
        else:
            with suppress(OSError):
                for file in [*self.work.glob("old/*"), *self.work.glob("new/*")]:
                    discard(file)
            shutil.rmtree(self.work, ignore_errors=True)

    def _prepare_links(self) -> bool:
        """Whether links can do the exchange. Two spellings of a name may be one file."""
        if len(set(map(_folded, self.names))) < len(self.names) or os.name == "nt":
            return False
        with suppress(OSError):
            (self.work / "current").symlink_to("old")
            for name in self.old:
                if (self.folder / name).exists():
                    self.kept("old", name).hardlink_to((self.folder / name).resolve())
            return True
        return False

    def _link(self, link: Path, target: Path) -> None:
        (self.work / "link").symlink_to(target)
        (self.work / "link").replace(link)

    def _move_files(self) -> None:
        """Without links, move the old files out and the new ones in, and back on a failure."""
        moves = [
            (self.folder / name, self.work / "old" / f"{name}.old")
            for name in reversed(self.names)
            if name in self.old
        ]
        moves += [(self.kept("new", n), self.folder / n) for n in self.names if n in self.new]
        try:
            for source, target in moves:
                source.replace(target)
                self.moved.append((source, target))
            self.moved.clear()
        finally:
            while self.moved:
                source, target = self.moved[-1]
                target.replace(source)
                self.moved.pop()
