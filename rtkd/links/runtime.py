"""An event loop that stops on a signal, and that no stalled thread can hold up."""

import asyncio
import signal
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class _DaemonThreads(ThreadPoolExecutor):
    """One thread a call. In a pool, stalled look-ups would starve other links and block exit."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fn(*args, **kwargs))
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future


def run(main: Coroutine[Any, Any, _Result]) -> _Result | None:
    """As `asyncio.run`. SIGTERM or SIGINT cancels `main`, and the result is then None."""

    async def guarded() -> _Result | None:
        loop = asyncio.get_running_loop()
        loop.set_default_executor(_DaemonThreads())
        task = asyncio.create_task(main)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, task.cancel)
        await asyncio.wait([task])
        return None if task.cancelled() else task.result()

    return asyncio.run(guarded())
