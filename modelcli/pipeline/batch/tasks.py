"""A task, its failure, and the terms on which a pool runs it."""

import traceback
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

from modelcli.errors import InputError, describe_fault

Task = Callable[[], Any]  # a module-level function, or a functools.partial of one on paths and settings


@dataclass(frozen=True)
class Failure:
    """What a task gives in place of its value when it fails. `details` is the traceback of a fault of ours."""

    message: str
    details: str = ""


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks can run at once."""
        ...

    def submit(self, key: Hashable, task: Task) -> None: ...

    def next_done(self) -> tuple[Any, Any]:
        """Wait for any task, and give its key with its value or its `Failure`."""
        ...

    def close(self) -> None: ...


def attempt(task: Task) -> Any:
    """The task's value, or its `Failure`."""
    try:
        return task()
    except (InputError, OSError) as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("out of memory; use fewer --jobs")
    except Exception as error:
        return Failure(describe_fault(error), traceback.format_exc())
