"""Explicit contexts, and the default context that keeps a GPU initialized between calls."""

import os
import threading
from collections.abc import Callable
from typing import Any

from ipia._calls import THREAD_NAME, Handle, Worker, run_interruptibly
from ipia._errors import DeviceError
from ipia._library import library
from ipia._options import Backend, NativeOptions

# After a call, a default context whose pool exceeds this size releases its unused GPU memory.
_MAX_RETAINED_BYTES = 1 << 30


class Context:
    """An initialized back end and its memory pool, for reuse across a batch of scans."""

    def __init__(self, backend: Backend = "auto", device: int = 0) -> None:
        self._handle = Handle("context")
        self._handle.worker = Worker()
        native_options = NativeOptions({"backend": backend, "device": device})
        run_interruptibly(
            lambda c_options: library.ipia_context_create(c_options, self._handle.output_pointer),
            native_options,
        )


# Keyed by back end and device index. None records that GPU initialization failed.
_default_contexts: dict[tuple[Backend, int], Context | None] = {}
_default_contexts_lock = threading.Lock()
_owner_process_id = os.getpid()


def _start_default_context(backend: Backend, device: int) -> Context | None:
    try:
        context = Context("cuda", device)
    except (DeviceError, MemoryError):
        return None  # a call without a context reports the cause, if it needs the GPU
    return context if backend == "cuda" else Context(backend, device)


def _get_default_context(backend: Backend, device: int) -> Handle | None:
    """Returns the GPU context that calls without `context=` share. Returns None for the CPU,
    without a GPU, in a progress callback, and in a child forked after GPU initialization."""
    global _owner_process_id
    if backend == "cpu" or threading.current_thread().name == THREAD_NAME:
        return None
    if any(_default_contexts.values()) and _owner_process_id != os.getpid():
        return None
    with _default_contexts_lock:
        if (backend, device) not in _default_contexts:
            _owner_process_id = os.getpid()
            _default_contexts[backend, device] = _start_default_context(backend, device)
        context = _default_contexts[backend, device]
    return context._handle if context else None


def select_context(context: Context | None, backend: Backend | None, device: int) -> Handle | None:
    return context._handle if context else _get_default_context(backend or "auto", device)


def run_on_context(
    call: Callable[[Any], int], native_options: NativeOptions, handle: Handle | None
) -> None:
    """Like `run_interruptibly`, and then trims the memory pool of a default context."""
    is_default = any(
        context and context._handle is handle for context in list(_default_contexts.values())
    )

    def call_and_trim(c_options: Any) -> int:
        status = call(c_options)
        if is_default:
            library.ipia_context_trim(handle, _MAX_RETAINED_BYTES)
        return status

    run_interruptibly(call_and_trim, native_options, handle)
