"""Which of the library's files a job depends on, so that an edit reruns it."""

import re
from functools import cache
from pathlib import Path

from ..._core.plugins.imports import imported_names, module_file, package_of, reachable
from ..._core.support.digests import core_digest, digest, fingerprint
from ..storage import FORMAT_VERSION

_PACKAGE = Path(__file__).parents[2]
_RELATIVE_IMPORT = re.compile(r"^ *(from \.[\w.]* import (?:\([^)]*\)|.*))", re.MULTILINE)


def shard_source_digest() -> str:
    """A shard depends on no code but the core and its own writer. Users' tables count by what was read from them."""
    writer = [_PACKAGE / "_study" / name for name in ("shard_writer.py", "seal.py")]
    return fingerprint([FORMAT_VERSION, core_digest(), digest(writer)])


@cache
def _library_file(name: str) -> Path | None:
    """Each rule's sources ask for the same few hundred names."""
    return module_file(_PACKAGE, name)


@cache
def _library_imports(name: str) -> list[str]:
    """The names that a module imports. All are relative to the library's package."""
    file = _library_file(name)
    if not file:
        return []
    # Parsing only the import statements is ten times faster, and this runs whenever the workflow starts.
    text = file.read_text(encoding="utf-8")
    statements = "\n".join(_RELATIVE_IMPORT.findall(text))
    names = list(imported_names(statements, package_of(name, file)))
    if file.name == "__init__.py" and "import_module" in text:  # it names modules as it runs, so any may count
        for member in file.parent.rglob("[!.]*.py"):
            parts = member.relative_to(_PACKAGE).with_suffix("").parts
            names.append(".".join(parts).removesuffix(".__init__"))
    return names


def script_files(script: Path) -> list[Path]:
    """The library's files that a script runs, and the templates and data that lie beside them."""
    modules = []
    for name in imported_names(script.read_bytes(), ""):
        package, _, module = name.partition(".")
        if package == _PACKAGE.name and module and module_file(_PACKAGE, module):
            modules.append(name)
    code = source_files(*modules)
    folders = {file.parent for file in code} - {_PACKAGE}
    beside = (file for folder in folders for file in folder.glob("[!.]*"))
    return code + sorted(file for file in beside if file.is_file() and file.suffix != ".py")


def source_files(*modules: str) -> list[Path]:
    """The library's files that these modules run, directly or not. Name each as its `__name__` does."""
    names = [module.partition(".")[2] for module in modules]
    for name in names:
        if not module_file(_PACKAGE, name):
            raise ModuleNotFoundError(f"the library has no module {name}")
    packages = [name.rpartition(".")[0] for name in names if "." in name]
    used = reachable([*names, *packages], _library_imports) - {"_version"}  # a new number alone changes no result
    files = (_library_file(name) for name in used)  # None for a name that is not a module's
    return sorted(filter(None, files))
