"""What the demo says: a result for each hour, the alarms, and the error against the truth."""

from pathlib import Path

import numpy as np
from rich.console import Console

from bamstream.errors import PeerError
from bamstream.messages import Message
from bamstream.utc import format_utc

_FRAMES_AN_HOUR = 180
_ESTIMATORS = {
    "bav_uas": "Maximum likelihood",
    "bav_ct_uas": "Correlation with the template",
    "bav_mc_uas": "Mutual correlation",
}
_HEADER = "UTC    frame  status              BAV (µas)  without spin   χ² 1   χ² 2"


class Story:
    """Told one logged message at a time."""

    def __init__(self) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._results: list[Message] = []

    def begin(self, frames_endpoint: str, results_endpoint: str, folder: Path) -> None:
        self._console.print("A simulated day of Gaia's Basic Angle Monitor", style="bold")
        self.say(
            "The basic angle varies (BAV) by 1 mas with the 6 h spin. Two faults are on their\n"
            "way: a laser brightens by 20%, and the angle jumps by 80 µas.\n\n"
            f"simulator -> {frames_endpoint} -> processor -> {results_endpoint} -> logger\n"
            f"Files: {folder}"
        )

    def say(self, text: str) -> None:
        self._console.print(text, end="\n\n")

    def tell(self, message: Message) -> None:
        """Take a result or an alarm."""
        if message["topic"] != "bav":
            line = f"{_when(message)}  {message['name']} {message['state']}: {message['message']}"
            self._console.print(line, style="bold red" if message["state"] == "raised" else "green")
            return
        if not self._results:
            self._console.print(_HEADER, style="bold")
        self._results.append(message)
        if message["seq"] % _FRAMES_AN_HOUR == 0:
            bav, sigma, despun, chi2_1, chi2_2 = (
                "-" if message[name] is None else f"{message[name]:.2f}"
                for name in ("bav_uas", "bav_sigma_uas", "bav_despun_uas", "chi2_1", "chi2_2")
            )
            figures = f"{f'{bav} ± {sigma}':>19} {despun:>13} {chi2_1:>6} {chi2_2:>6}"
            self._console.print(f"{_when(message)}  {message['status']:9} {figures}")

    def score(self, truth_path: Path) -> None:
        """Compare every result after the warm-up with the simulator's file."""
        truth = np.genfromtxt(truth_path, delimiter=",", names=True, max_rows=len(self._results))
        if [row["seq"] for row in self._results] != truth["seq"].tolist():
            raise PeerError("the logger did not get every result once and in order")
        warm = np.array([row["status"] != "warming" for row in self._results])
        bound_uas = np.sqrt(np.mean(truth["bav_bound_uas"][warm] ** 2))
        title = f"\nError against the truth: RMS of {warm.sum():,} frames after the warm-up"
        self._console.print(title, style="bold")
        for name, estimator in _ESTIMATORS.items():
            measured = np.array([row[name] for row in self._results], float)
            # The zero point is arbitrary, so the error is taken about its mean.
            error_uas = np.std((measured - truth["bav_uas"])[warm])
            ratio = f"{error_uas / bound_uas:.2f} times the limit"
            self._console.print(f"  {estimator:30} {error_uas:5.2f} µas, {ratio}")
        self.say(f"  {'Photon limit':30} {bound_uas:5.2f} µas")


def _when(message: Message) -> str:
    seq = "" if message["seq"] is None else message["seq"]
    return f"{format_utc(message['time'])[11:16]}  {seq:>5}"
