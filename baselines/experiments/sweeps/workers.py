"""Where cells run: in this process, in local worker processes, or on a Dask cluster."""

from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack
from typing import Any

from qenvs.baselines.experiments.sweeps.cells import Cell, Failed, Finished, run_cell
from qenvs.baselines.runner.threads import worker_count
from qenvs.errors import InputError
from qenvs.io.processes import holding_ctrl_c, process_pool

Outcomes = Generator[tuple[Cell, Finished | Failed], None, None]

_CONNECT_SECONDS = 10
_DIED = Failed("Its worker process died twice. It may have run out of memory; use fewer workers.")


def checked_workers(workers: int | None, scheduler: Any) -> int:
    if workers is not None and scheduler is not None:
        raise InputError("workers counts local cores, which a scheduler replaces. Give just one.")
    return worker_count(workers)


def outcomes(cells: Sequence[Cell], workers: int, scheduler: Any = None) -> Outcomes:
    """Each cell's outcome as it finishes. Closing the generator stops the rest."""
    if not cells:
        return
    if scheduler is not None:
        yield from _on_dask(cells, scheduler)
    elif workers == 1 or len(cells) == 1:
        yield from ((cell, run_cell(cell, workers)) for cell in cells)
    else:
        yield from _in_processes(cells, workers)


def _in_processes(cells: Sequence[Cell], workers: int) -> Outcomes:
    waiting, processes = deque(cells), min(workers, len(cells))
    while waiting:
        suspects = deque((yield from _until_a_death(waiting, processes, workers // processes)))
        # One death ends the whole pool. Alone, a cell can only die of its own doing.
        while suspects:
            for cell in (yield from _until_a_death(suspects, 1, workers)):
                yield cell, _DIED


def _until_a_death(
    waiting: deque[Cell], processes: int, threads: int
) -> Generator[tuple[Cell, Finished | Failed], None, list[Cell]]:
    """Run cells off the queue, and return those that were running if a worker dies."""
    pool = process_pool(processes)
    running: dict[Future[Any], Cell] = {}
    suspects: list[Cell] = []
    try:
        while running or (waiting and not suspects):
            if waiting and not suspects and len(running) < processes:
                cell = waiting.popleft()
                try:
                    with holding_ctrl_c():
                        running[pool.submit(run_cell, cell, threads)] = cell
                except BrokenExecutor:
                    suspects.append(cell)
                continue
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    suspects.append(cell)
                else:
                    yield cell, _outcome(future)
    finally:
        pool.shutdown(kill_workers=bool(running))
    return suspects


def _outcome(future: Any) -> Finished | Failed:
    try:
        return future.result()
    except Exception as error:
        return Failed(f"{type(error).__name__}: {error}")


def _on_dask(cells: Sequence[Cell], scheduler: Any) -> Outcomes:
    """Dask itself reruns the cells of a worker that dies."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In the project folder, run: pip install ".[cluster]"'
        ) from None
    with ExitStack() as stack:
        is_own = not isinstance(scheduler, Client)
        client = stack.enter_context(_connect(scheduler)) if is_own else scheduler
        running = {client.submit(_boxed, _Box(cell), pure=False): cell for cell in cells}
        try:
            for future in as_completed(list(running), loop=client.loop):
                yield running.pop(future), _outcome(future)
        finally:
            if running and client.status == "running":
                client.cancel(list(running))


class _Box:
    """Dask takes dataclasses and tuples apart in search of futures, but leaves this whole."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell


def _boxed(box: _Box) -> Finished | Failed:
    return run_cell(box.cell)


def _connect(scheduler: Any) -> Any:
    from distributed import Client
    from distributed.comm import resolve_address

    # Given no address, Dask would start a cluster of its own.
    if not (scheduler and (isinstance(scheduler, str) or hasattr(scheduler, "scheduler_address"))):
        raise InputError(f"scheduler must be an address or a Dask client, not {scheduler!r:.60}.")
    try:
        if isinstance(scheduler, str):
            resolve_address(scheduler)  # A client that fails on a malformed one hangs at exit.
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). "
            "Start one, and give its address, such as tcp://127.0.0.1:8786."
        ) from None
