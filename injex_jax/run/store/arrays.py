"""Records as NumPy archives, which hold no pickle."""

import contextlib
import json
import logging
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.base.files import write_file
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.rule import PAD, RuleTable
from injex_jax.run.run import Fold, Vectors
from injex_jax.scoring.probability.calibration import Calibration, Link, Uncalibrated
from injex_jax.scoring.probability.feedback import Judged
from injex_jax.scoring.probability.network import Classifier
from injex_jax.scoring.probability.share import OutOfFold
from injex_jax.scoring.propagation.network import Propagator
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.text.retrieval import TextModel

Arrays = dict[str, Any]
UNREADABLE = (OSError, ValueError, LookupError, TypeError, AttributeError, EOFError, zipfile.BadZipFile)
_LOG = logging.getLogger(__name__)


def write(path: Path, arrays: Arrays) -> None:
    write_file(path, lambda file: np.savez(file, **arrays))


def read(path: Path) -> Arrays:
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _part(prefix: str, arrays: Arrays) -> Arrays:
    return {name.partition(".")[2]: a for name, a in arrays.items() if name.startswith(prefix + ".")}


def rules_from(arrays: Arrays, relations: int) -> RuleTable:
    table = RuleTable(**arrays)
    check_rows(table, relations)
    return table


def check_rows(table: RuleTable | ConstantTable, relations: int) -> None:
    """The compiled walks do not check their indices."""
    for rows, least in ((table.heads, 0), (table.bodies[:, 0], 0), (table.bodies, PAD)):
        if rows.dtype != np.int32 or (rows < least).any() or (rows >= 2 * relations).any():
            raise ValueError("a rule names a row that the graph lacks")


def of_ranker(ranker: Ranker) -> Arrays:
    return {
        "features": np.array(ranker.features),
        "fitted": ranker.fitted,
        **_under("weights", ranker.weights),
    }


def ranker_from(arrays: Arrays) -> Ranker:
    features = tuple(arrays["features"].tolist())
    return Ranker(features=features, weights=_part("weights", arrays), fitted=bool(arrays["fitted"]))


def of_propagator(network: Propagator) -> Arrays:
    return {"senders": network.beam, **_under("weights", network.weights)}


def propagator_from(arrays: Arrays) -> Propagator:
    return Propagator(weights=_part("weights", arrays), beam=int(arrays["senders"]))


def of_text_model(model: TextModel) -> Arrays:
    return {"weight": model.weight, **of_ranker(model.ranker)}


def text_model_from(arrays: Arrays) -> TextModel:
    return TextModel(ranker=ranker_from(arrays), weight=float(arrays["weight"]))


_CLASSIFIERS = ("held_out", "against_false")
_NUMBERS = ("link", "drift", "facts", "unlisted", "estimated_share", "bound", "loose")


def of_calibration(calibration: Calibration | Uncalibrated) -> Arrays:
    if isinstance(calibration, Uncalibrated):
        return {"about": json.dumps({"reason": calibration.reason})}
    about = {name: getattr(calibration, name) for name in _NUMBERS}
    arrays = {"features": np.array(calibration.held_out.features), "about": json.dumps(about)}
    for name in _CLASSIFIERS:
        if classifier := getattr(calibration, name):
            arrays.update(_under(name, classifier.weights))
    for name in ("trial", "judged"):
        arrays.update(_under(name, getattr(calibration, name)._asdict()))
    return arrays if calibration.seen is None else {**arrays, "seen": calibration.seen}


def calibration_from(arrays: Arrays) -> Calibration | Uncalibrated:
    about = json.loads(str(arrays["about"]))
    if "reason" in about:
        return Uncalibrated(about["reason"])
    features = tuple(arrays["features"].tolist())
    classifiers: dict[str, Any] = {
        n: Classifier(features=features, weights=w) for n in _CLASSIFIERS if (w := _part(n, arrays))
    }
    about["link"] = Link(*about["link"])
    trial, judged = OutOfFold(**_part("trial", arrays)), Judged(**_part("judged", arrays))
    return Calibration(**about, **classifiers, trial=trial, judged=judged, seen=arrays.get("seen"))


def of_fold(fold: Fold) -> Arrays:
    return {
        "held": fold.held,
        **_under("vectors", fold.vectors._asdict()),
        **_under("rules", fold.rules.columns()),
    }


def fold_from(arrays: Arrays) -> Fold:
    vectors = Vectors(**_part("vectors", arrays))
    return Fold(arrays["held"], vectors, rules_from(_part("rules", arrays), len(vectors.relations)))


def stored_fold(path: Path | None, held: np.ndarray) -> Fold | None:
    with contextlib.suppress(*UNREADABLE):
        if path and np.array_equal((fold := fold_from(read(path))).held, held):
            return fold
    return None


def keep(path: Path | None, result: Arrays) -> None:
    """Stores what can be made again, so failing to is no error."""
    try:
        if path:
            write(path, result)
    except InjexError as error:
        _LOG.warning("%s; the work goes on, but is not kept", error)
