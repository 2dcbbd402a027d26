"""Output of Markdown tables and target checks."""


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_table(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|" + "---|" * len(titles))


class Targets:
    """Collects checks while a table is being printed, and lists them after it."""

    def __init__(self) -> None:
        self._checks: list[tuple[bool, str]] = []

    def check_at_least(self, description: str, value: float, target: float) -> None:
        self._checks.append((value >= target, f"{description}: {value:.4g}, at least {target:g}"))

    def check_at_most(self, description: str, value: float, target: float) -> None:
        self._checks.append((value <= target, f"{description}: {value:.4g}, at most {target:g}"))

    def print_summary(self) -> bool:
        print()
        for passed, text in self._checks:
            print("PASS" if passed else "FAIL", text)
        return all(passed for passed, _ in self._checks)
