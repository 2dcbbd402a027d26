"""Calls into the C library: handles, errors, log messages and cancellation by Ctrl-C."""

import ctypes
import logging
import os
import queue
import sys
import threading
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ipia._errors import EXCEPTION_BY_STATUS, Error, IpiaWarning
from ipia._library import LogCallback, ProgressCallback, library
from ipia._options import NativeOptions

THREAD_NAME = "ipia"
Job = Callable[[], None]


class Worker:
    """A thread that runs the calls on one context, so that its OpenMP pool starts only once."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._process_id = 0

    def submit(self, job: Job) -> None:
        if self._process_id != os.getpid():  # a forked child inherits no thread
            self._jobs = queue.SimpleQueue()
            jobs = self._jobs
            threading.Thread(target=_run_jobs, args=(jobs,), name=THREAD_NAME, daemon=True).start()
            weakref.finalize(self, jobs.put, None)
            self._process_id = os.getpid()
        self._jobs.put(job)


def _run_jobs(jobs: "queue.SimpleQueue[Job | None]") -> None:
    while job := jobs.get():
        job()
        del job  # release its reference to the context


class Handle:
    """Owns a C object, and frees it when garbage-collected. A context and its fields are not
    thread-safe, so they share a lock and a worker."""

    def __init__(self, type_name: str, parent: "Handle | None" = None) -> None:
        self._as_parameter_ = ctypes.c_void_p()
        self.output_pointer = ctypes.byref(self._as_parameter_)
        self.lock: threading.RLock = parent.lock if parent else threading.RLock()
        self.worker: Worker | None = parent.worker if parent else None
        free = getattr(library, f"ipia_{type_name}_free")
        finalizer = weakref.finalize(self, _free_locked, free, self._as_parameter_, self.lock)
        # Do not free at interpreter exit, when another thread may still be using the object.
        finalizer.atexit = False

    def view_array(self, address: int | None, dtype: DTypeLike, *shape: int) -> NDArray[Any]:
        """Wraps the object's array at `address` without copying. The view keeps the handle
        alive."""
        assert address
        byte_count = int(np.prod(shape)) * np.dtype(dtype).itemsize
        buffer: Any = (ctypes.c_char * byte_count).from_address(address)
        buffer.owner = self
        return np.frombuffer(buffer, dtype).reshape(shape)

    def view_optional_array(
        self, address: int | None, dtype: DTypeLike, *shape: int
    ) -> NDArray[Any] | None:
        return self.view_array(address, dtype, *shape) if address else None


def _free_locked(free: Any, pointer: ctypes.c_void_p, lock: "threading.RLock") -> None:
    with lock:
        free(pointer)


def check_status(status: int) -> None:
    """Raises the exception for `status`. The message is thread-local, so call this on the thread
    that received the status."""
    if status:
        message = library.ipia_last_error().decode(errors="replace")
        raise EXCEPTION_BY_STATUS.get(status, Error)(message)


def emit_warning(message: str) -> None:
    """Issues an IpiaWarning, attributed to the innermost stack frame outside this package."""
    stack_level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") == "ipia":
        stack_level, frame = stack_level + 1, frame.f_back
    warnings.warn(message, IpiaWarning, stacklevel=stack_level)


def run_interruptibly(
    call: Callable[[Any], int], native_options: NativeOptions, handle: Handle | None = None
) -> None:
    """Runs `call(options)` on another thread, since Python handles signals only between bytecode
    instructions. An interrupt cancels the call, and is raised after the call has cleaned up.

    The OpenMP thread pool belongs to that thread, so a later fork inherits no stale pool.
    """
    exceptions: list[BaseException] = []
    messages: list[tuple[int, str]] = []
    finished, call_lock = threading.Event(), threading.Lock()

    def on_progress(_user_data: int, stage: bytes, fraction: float) -> bool:
        try:
            if native_options.progress and not exceptions:
                native_options.progress(stage.decode(), fraction)
        except BaseException as exception:
            exceptions.append(exception)
        return bool(exceptions)

    def on_message(_user_data: int, level: int, message: bytes) -> None:
        messages.append((level, message.decode(errors="replace")))

    def run_call() -> None:
        try:
            with call_lock, handle.lock if handle else threading.Lock():
                if not exceptions:
                    check_status(call(ctypes.byref(native_options.struct)))
        except BaseException as exception:
            exceptions.append(exception)
        finished.set()

    native_options.struct.progress = ProgressCallback(on_progress)
    native_options.struct.log = LogCallback(on_message)
    worker = handle.worker if handle else None
    thread = None if worker else threading.Thread(target=run_call, name=THREAD_NAME)
    try:
        if worker:
            worker.submit(run_call)
        if thread:
            thread.start()
        finished.wait()
    except BaseException as interrupt:
        exceptions.insert(0, interrupt)
    with call_lock:  # wait for a running call; a queued call sees the exception and is skipped
        pass
    if thread and thread.ident is not None:
        thread.join()
    if exceptions:
        raise exceptions[0]
    for is_warning, message in messages:
        (emit_warning if is_warning else logging.getLogger("ipia").info)(message)
