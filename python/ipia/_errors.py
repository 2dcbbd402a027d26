"""An exception for each ipia_status."""


class Error(Exception):
    """The base of ipia's own exceptions."""


class FileError(Error, OSError):
    """A file cannot be opened, read or written."""


class FormatError(Error, ValueError):
    """A file is corrupt, ambiguous or in an unsupported format."""


class DataError(Error, ValueError):
    """The points define no surface, or the input exceeds a documented limit."""


class DeviceError(Error, RuntimeError):
    """The GPU is missing or has failed."""


class IpiaWarning(UserWarning):
    """A non-fatal problem, such as skipped input or a solver that did not converge."""


EXCEPTION_BY_STATUS: dict[int, type[Exception]] = {
    1: ValueError,
    2: FileError,
    3: FormatError,
    4: DataError,
    5: DataError,
    6: MemoryError,
    7: DeviceError,
}
