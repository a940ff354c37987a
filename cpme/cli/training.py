"""The training table of `predict` and `check`, and the model to fit to it."""

import inspect
from pathlib import Path
from typing import NamedTuple

from cpme._util.names import score_object
from cpme.cli.flags import Flags
from cpme.cli.messages import progress_bar, say
from cpme.cli.modelling import build_model
from cpme.model import AnyModel
from cpme.options import Options
from cpme.tables import TableData, to_data


class TrainingSet(NamedTuple):
    data: TableData
    model: AnyModel

    def taught(self, flags: Flags) -> "TrainingSet":
        """Let the model learn once, for the sets, the quantiles and the plot."""
        from cpme.conformal._lesson import taught

        if not self.model.learned:
            return self
        with progress_bar("Learning") as progress:
            lesson = taught(self.model, self.data, Options.of(flags.keywords()), progress)[0]
        return self._replace(model=lesson)


def load_training(path: Path, flags: Flags) -> TrainingSet:
    """Read the table with the flags that `to_data` has as keywords, and build the model."""
    keywords = inspect.signature(to_data).parameters.keys() & vars(flags).keys()
    needs_bars = flags.options.target == "true" or score_object(flags.score).needs_y_err
    data = to_data(path, **{name: getattr(flags, name) for name in keywords}, keep_y_err=needs_bars)
    model = build_model(flags, data)
    say(data.summary)
    return TrainingSet(data, model)
