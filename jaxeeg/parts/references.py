"""References to a user's code: importing it, identifying it, and keeping a copy with a run."""

from __future__ import annotations

import ast
import contextlib
import functools
import hashlib
import importlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from jaxeeg._files import atomic_path, digest
from jaxeeg.errors import InputError, MissingFileError, blaming, did_you_mean
from jaxeeg.parts.fingerprints import fingerprint, is_installed

_NO_FILE = "<python>"
# The objects that this process was handed, by digest, so that it can open the runs that it made.
_OBJECTS: dict[str, Any] = {}
_importing: list[Path] = []


class Reference(str):
    """`path/to/file.py:Name` or `package.module:Name`: text that knows the code behind it.

    Attributes:
        given: The object itself, if that is what the user gave.
        kept: For one that was read from a work directory, the folder named by its digest.
        trusted: Whether it may be imported.
    """

    given: Any = None
    kept: Path | None = None
    trusted: bool = True

    @classmethod
    def of(cls, value: Any) -> Reference:
        """Returns the reference to an object; another process can import it if it has a name."""
        module = sys.modules.get(getattr(value, "__module__", None) or "")
        name = getattr(value, "__qualname__", None) or type(value).__name__
        file = getattr(module, "__file__", None) or ""
        if module is None or _attribute(module, name) is not value:
            place = _NO_FILE
        elif is_installed(module.__name__) or (
            module.__package__ and module.__name__ != "__main__"
        ):
            place = module.__name__
        else:
            place = file if file.endswith(".py") and Path(file).is_file() else _NO_FILE
        reference = cls(f"{place}:{name.rpartition('<locals>.')[2]}")
        reference.given = value
        _OBJECTS[reference.digest] = value
        return reference

    @classmethod
    def stored(cls, text: str, kept: Path | None, *, trusted: bool) -> Reference:
        """Returns a reference that was read from a file, which is data until it is `trusted`."""
        reference = cls(text)
        reference.kept, reference.trusted = kept, trusted
        reference.given = _OBJECTS.get(kept.name) if kept else None
        return reference

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        """Caches are keyed by references, and an edited file goes by the same text."""
        if not isinstance(other, Reference) or self is other:
            return super().__eq__(other)
        return str(self) == str(other) and self.digest == other.digest

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    @property
    def place(self) -> str:
        """The file or module."""
        return self.rpartition(":")[0]

    @property
    def name(self) -> str:
        """What is taken from there."""
        return self.rpartition(":")[2]

    @functools.cached_property
    def digest(self) -> str:
        """Identifies the code, wherever it lies. An installed library's goes by name alone."""
        if self.kept:
            return self.kept.name
        if self.place == _NO_FILE:
            return fingerprint(self.load())
        if self._file:
            return _digest(self.name, self._sources)
        module = self.module()
        own = not is_installed(self.place) and module.__file__
        return _digest(str(self), {"": Path(own).read_bytes()} if own else {})

    @property
    def would_run(self) -> str:
        """Says what importing it runs."""
        return f"{self.name} from {self._file or f'the module {self.place}'}"

    def require_trust(self) -> None:
        """Raises `InputError` if using this part would run code that nobody has vouched for."""
        if not self.trusted and self.given is None:
            raise InputError(
                f"This would run {self.would_run}, which a stored config names. Read that code, "
                "and if you trust it add --trust-code (in Python, trust_code=True)."
            )

    def load(self) -> Any:
        """Returns the object, importing it if need be."""
        if self.given is not None:
            return self.given
        module = self.module()
        if (value := _attribute(module, self.name)) is None:
            raise InputError(
                f"{self.place} defines no {self.name!r}.{did_you_mean(self.name, vars(module))} "
                "Write the name of a class or function after the colon."
            )
        return value

    def module(self) -> types.ModuleType:
        """Imports the file or module."""
        if self.place == _NO_FILE:
            raise InputError(
                f"{self.name} was given as a Python object that no file defines. Give it again, "
                "as in Pipeline.load(workdir, parts={'model.name': Net}); or define it at the top "
                "of a file and train again, so that the run keeps a copy."
            )
        self.require_trust()
        if not self._file:
            with blaming(f"Importing {self.place}"), _searching(Path.cwd()):
                return importlib.import_module(self.place)
        if self.kept and _digest(self.name, self._sources) != self.digest:
            raise InputError(
                f"The code in {self.kept} has changed since the run began. Restore it from a copy."
            )
        return sys.modules.get(_module_name(self._sources)) or _execute(self._file, self._sources)

    def keep(self, folder: Path) -> None:
        """Copies the file, and those beside it that it imports, to `folder`/digest."""
        if self._file and not (folder / self.digest).exists():
            with atomic_path(folder / self.digest) as partial:
                partial.mkdir()
                for name, source in self._sources.items():
                    (partial / name).write_bytes(source)

    @property
    def _file(self) -> Path | None:
        if not self.place.endswith(".py"):
            return None
        path = Path(self.place).expanduser()
        return self.kept / path.name if self.kept else path

    @functools.cached_property
    def _sources(self) -> dict[str, bytes]:
        """Read once, so that the code that is hashed is the code that runs and is kept."""
        assert self._file is not None
        if not self._file.is_file():
            raise MissingFileError(f"There is no file {self._file}, which {self} names.")
        return _with_imports(self._file, {})


def run_file(file: Path) -> types.ModuleType:
    """Runs a Python file as a module, so that what it defines can be referred to."""
    return _execute(file, _with_imports(file, {}))


def refuse_while_importing() -> None:
    """Raises `InputError` if a script that was imported for its parts starts to train."""
    if _importing:
        raise InputError(
            f"{_importing[-1]} starts a run as soon as it is imported. Put that call under "
            '`if __name__ == "__main__":`.'
        )


def _attribute(module: Any, name: str) -> Any:
    return functools.reduce(lambda value, step: getattr(value, step, None), name.split("."), module)


def _digest(name: str, sources: dict[str, bytes]) -> str:
    return digest([name, [hashlib.sha256(source).hexdigest() for source in sources.values()]])


def _with_imports(file: Path, found: dict[str, bytes]) -> dict[str, bytes]:
    """Adds the content of `file`, and of the files beside it that it imports, by file name."""
    found[file.name] = file.read_bytes()
    with blaming(f"Reading {file}"):
        nodes = list(ast.walk(ast.parse(found[file.name], file.name)))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    for module in modules:
        sibling = file.with_name(f"{module}.py")
        if sibling.name not in found and sibling.is_file() and not is_installed(module):
            _with_imports(sibling, found)
    return found


def _module_name(sources: dict[str, bytes]) -> str:
    return f"_jaxeeg_file_{_digest('', sources)}"


def _execute(file: Path, sources: dict[str, bytes]) -> types.ModuleType:
    name = _module_name(sources)
    for sibling in sources.keys() - {file.name}:  # Another version of it may be loaded.
        sys.modules.pop(sibling.removesuffix(".py"), None)
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(file.absolute())
    _importing.append(file)
    try:
        with blaming(f"Importing {file}"), _searching(file.absolute().parent):
            exec(
                compile(sources[file.name], module.__file__, "exec", dont_inherit=True),
                vars(module),
            )
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        _importing.pop()
    return module


@contextlib.contextmanager
def _searching(folder: Path) -> Iterator[None]:
    """Lets imports find what lies in `folder`, and leaves no bytecode there to go stale."""
    writes_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writes_none
