"""The files that make one shapefile: finding them, and replacing them all at once."""

import filecmp
import os
import secrets
import shutil
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from stdb_formats.atomic import check_not_read_only, discard, flush, inherit, note_other_names
from stdb_formats.errors import StdbError, file_error
from stdb_formats.locks import destination, exclusive, hidden_prefix
from stdb_formats.notes import note

EXTRAS = ".stdb.json"
READ = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".cst", EXTRAS)
# Indexes and the like that other programs add, and that would be wrong for new contents.
DERIVED = (
    *(".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".fix", ".qpj"),
    *(".ain", ".aih", ".atx", ".idm", ".ind", ".ixs", ".mxs"),
)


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
    found = [name for name in found if _split(name)[0] not in apart]
    return [path.with_name(name) for name in found + field_indexes(path.stem, names)]


def field_indexes(stem: str, names: Collection[str]) -> list[str]:
    """List ArcGIS's indexes of fields, which it names ``roads.FIELD.atx``."""
    starts = {
        name: start for name in names for start, end in [_split(name)] if end.lower() == ".atx"
    }
    return [
        name
        for name, start in starts.items()
        if start.rpartition(".")[0] == stem and not belonging(start, names, [".shp"])
    ]


def files_to_read(path: Path) -> dict[str, Path]:
    """Find the files of a .shp, or of a .dbf that is read as a table, by suffix."""
    files = {".dbf" if path.suffix.lower() == ".dbf" else ".shp": path}
    names = [entry.name for entry in path.parent.iterdir()]
    for suffix, name in belonging(path.stem, names, set(READ) - {".shp"}):
        if suffix not in files and path.with_name(name).is_file():
            files[suffix] = path.with_name(name)
    home = destination(path)
    is_link = home != path.parent.resolve() / path.name
    return files_to_read(home) | files if is_link and home.suffix.lower() in files else files


def draft_file(folder: Path, suffix: str) -> Path:
    """Name a file in a folder of drafts, so that no search takes it for data."""
    return folder / suffix.replace(".", "_")


def drafted(folder: Path) -> dict[str, Path]:
    """List the files in a folder of drafts, by suffix."""
    return {each: draft_file(folder, each) for each in READ if draft_file(folder, each).exists()}


@contextmanager
def replacing_files(path: Path) -> Iterator[Path]:
    """Yield a folder of drafts, which become the only files of the shapefile if all goes well."""
    home = destination(path)  # write through a symbolic link
    work = home.with_name(f"{hidden_prefix(home)}{secrets.token_hex(4)}")
    try:
        with exclusive(home):
            links = _links_to(home, path)
            old = [file for file in companions(home) if not file.is_dir()]
            for file in old:
                check_not_read_only(file)
            swap = _Swap(home.parent, work)
            try:
                yield swap.open()
                drafts = drafted(work / "new")
                new = {_name(home, suffix): file for suffix, file in drafts.items()}
                for link in (file for file in old if destination(file) != file):
                    _check_shared(link, new.pop(link.name, None))
                swap.adopt([file.name for file in old if destination(file) == file], new)
                note_other_names(path)
                swap.commit()
            finally:
                swap.clean_up()
            if links:
                _mend_links(links, {_name(path, each): _name(home, each) for each in drafts}, home)
    except OSError as error:
        raise file_error("write", path, error) from error


def _name(path: Path, suffix: str) -> str:
    return path.name if suffix == ".shp" else path.stem + suffix


def _links_to(home: Path, path: Path) -> list[Path]:
    """List the files beside a link to a shapefile, all of which must lead to that one's."""
    if home == path.parent.resolve() / path.name:
        return []
    links = companions(path)
    for file in links:
        target = destination(file)
        if target.parent != home.parent or not _folded(target.name).startswith(_folded(home.stem)):
            raise StdbError(f"{path} is a link to {home}, but {file} is not; write to one of them")
    return links


def _mend_links(links: list[Path], names: Mapping[str, str], home: Path) -> None:
    """Let the links show the files that the shapefile has gained and lost."""
    folder = links[0].parent
    for link in links:
        if not link.exists():
            link.unlink()
    for name, target in names.items():
        if not (folder / name).exists():
            (folder / name).symlink_to(os.path.relpath(home.with_name(target), folder.resolve()))


def _check_shared(link: Path, draft: Path | None) -> None:
    """A file that other shapefiles may share, such as a .prj, is kept if it would not change."""
    if not (draft and link.exists() and filecmp.cmp(link, draft, shallow=False)):
        raise StdbError(
            f"{link} is a link to {destination(link)}, which would have to change, though the "
            ".shp is no link; put a copy in its place"
        )


class _Swap:
    """Exchanges one set of files for another, by way of a hidden folder that holds both.

    No file system renames several files in one step. So each name first becomes a symbolic link,
    through the link ``current``, to its old contents. One rename then turns ``current`` to the new
    set, and the links give way to the new files. A kill at any moment leaves one set whole.
    """

    def __init__(self, folder: Path, work: Path) -> None:
        self.folder, self.work = folder, work
        self.old: list[str] = []
        self.new: list[str] = []
        self.names: list[str] = []
        self.moved: list[tuple[Path, Path]] = []  # by an exchange without links, until it is done

    def kept(self, version: str, name: str) -> Path:
        """Where a file waits. A number names it, so that no search takes it for data."""
        return self.work / version / str(self.names.index(name))

    def open(self) -> Path:
        """Make the folder of drafts, which takes the group and access lists of its parent."""
        self.work.mkdir()
        for version in ("old", "new"):
            (self.work / version).mkdir()
        return self.work / "new"

    def adopt(self, old: list[str], drafts: Mapping[str, Path]) -> None:
        self.old, self.new = old, list(drafts)
        # The .shp comes last: without it, the other files are not taken for a shapefile.
        self.names = sorted({*old, *drafts}, key=lambda n: (n.lower().endswith(".shp"), n))
        for name, draft in drafts.items():
            if (self.folder / name).is_dir():
                raise StdbError(f"{self.folder / name} is a folder, not a file")
            flush(draft)
            # A file that is new to the set is no more public than the rest.
            inherit(self.folder / (name if name in old else self.names[-1]), draft)
            draft.rename(self.kept("new", name))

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
