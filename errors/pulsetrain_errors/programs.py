"""Finds an outside program that will do, or says why none does."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from pulsetrain_errors import InputError

_ANSWER_S = 20


@dataclass(frozen=True)
class Program:
    name: str
    needed: str  # which builds will do, in words
    probe: tuple[str, ...]  # arguments that make it describe itself
    will_do: Callable[[str], bool]  # by the first line of that description
    setting: str
    wheel: str  # a third party's build, for a machine that has no other
    advice: str  # how to get that wheel

    def find(self, given: str | Path | None) -> str:
        """The one that the setting gives, or else the first on PATH that will do, or else the wheel's."""
        if given:
            path = Path(given).expanduser().absolute()
            if fault := self._fault(path):
                raise InputError(f"{self.setting} must be the path of {self.needed}, but {fault}")
            return str(path)
        faults = []
        for path in self._candidates():
            if not (fault := self._fault(path)):
                return str(path)
            faults.append(fault)
        found = f" ({'; '.join(faults)})" if faults else ""
        raise InputError(f"{self.needed} is needed{found}: put it on PATH, name it in {self.setting}, or {self.advice}")

    def _candidates(self) -> Iterator[Path]:
        """An active venv puts the wheel's program first on PATH, so that is moved to the end."""
        files = (file for wheel in metadata.distributions(name=self.wheel) for file in wheel.files or ())
        fallbacks = [Path(str(file.locate())).resolve() for file in files if file.stem == self.name]
        for folder in dict.fromkeys(os.get_exec_path()):
            found = shutil.which(self.name, path=folder)
            if found and os.path.isabs(found) and Path(found).resolve() not in fallbacks:  # never the current folder's
                yield Path(found)
        yield from filter(Path.is_file, fallbacks)

    def _fault(self, path: Path) -> str | None:
        try:
            done = subprocess.run([path, *self.probe], stdin=subprocess.DEVNULL, capture_output=True, timeout=_ANSWER_S)
        except OSError as error:
            return f"{path} cannot be run: {error.strerror}"
        except subprocess.TimeoutExpired:
            return f"{path} did not answer in {_ANSWER_S} s"
        said = (done.stdout or done.stderr).decode(errors="replace").strip().partition("\n")[0].strip()
        return None if self.will_do(said) else f"{path} says {said[:100]!r}"
