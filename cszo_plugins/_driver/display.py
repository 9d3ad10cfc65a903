"""A progress bar and a closing summary."""

import math

from .._engine.engine import Engine


class Display:
    def __init__(self, engine: Engine) -> None:
        from tqdm.auto import tqdm

        self._engine = engine
        self._bar = tqdm(total=engine.settings.budget, initial=engine.calls, desc="cszo", unit=" calls")

    def update(self) -> None:
        run = self._engine.state.run
        # The algorithm's own figure: the lowest value seen would be luck under noise, or be infeasible.
        self._show(math.nan if run.progress is None else run.progress.value())

    def finish(self) -> None:
        result = self._engine.result()
        self._show(result.fun)
        self.close()
        error = f" +/- {result.fun_error:.2g}" if result.fun_error else ""
        rows = {"value": f"{result.fun:.12g}{error}", "calls": result.nfev, "iterations": result.nit}
        rows["oracle"] = result.oracle
        if result.maxcv:
            rows["violation"] = f"{result.maxcv:.2g}"
        print(result.message, *(f"{name:>12}: {value}" for name, value in rows.items()), sep="\n")

    def close(self) -> None:
        self._bar.close()

    def _show(self, value: float) -> None:
        oracle = self._engine.state.run.oracle.name
        self._bar.set_postfix_str(f"best={value:.6g}, oracle={oracle}", refresh=False)
        self._bar.update(self._engine.calls - self._bar.n)
