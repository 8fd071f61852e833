"""`feat.params`: Sphinx's command-line options for the front end."""

import re
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from harken.plugin import DELTA, DOUBLE_DELTA, FeatureRecipe, Ints, ModelError, read_lines

_FIELDS = {
    "samprate": "sample_rate",
    "frate": "frame_rate",
    "wlen": "window",
    "nfft": "fft_size",
    "alpha": "pre_emphasis",
    "remove_dc": "remove_dc",
    "nfilt": "filters",
    "lowerf": "low_hz",
    "upperf": "high_hz",
    "round_filters": "round_filters",
    "unit_area": "unit_area",
    "remove_noise": "remove_noise",
    "transform": "transform",
    "ncep": "cepstra",
    "lifter": "lifter",
}
_SPHINX_DEFAULTS = {"filters": 40, "low_hz": 133.33334, "high_hz": 6855.4976, "transform": "legacy"}
_MUST_BE_OFF = ("agc", "varnorm", "doublebw", "logspec", "smoothspec", "warp_params")
_OFF = ("no", "none", "false")
_LONG_DELTA = ((-4, -1.0), (4, 1.0))


def read_feature_params(path: Path) -> tuple[FeatureRecipe, list[Ints], str | None]:
    """The recipe, each stream's columns of its feature vector, and any `-svspec`."""
    lines = read_lines(path, ModelError) if path.exists() else ()
    words = [word for line in lines for word in line.partition("#")[0].lower().split()]
    if len(words) % 2 or not all(word.startswith("-") for word in words[::2]):
        raise ModelError(f"{path}: expected lines of the form '-name value'")
    options = {name[1:]: value for name, value in zip(words[::2], words[1::2], strict=True)}
    for name in _MUST_BE_OFF:
        if options.get(name, "no") not in _OFF:
            raise ModelError(f"{path}: -{name} {options[name]} is not supported")
    kind = options.get("feat", "1s_c_d_dd")
    fields: dict[str, object] = {
        **_SPHINX_DEFAULTS,
        **{field: options[name] for name, field in _FIELDS.items() if name in options},
        "subtract_mean": options.get("cmn") not in _OFF,
        "deltas": (DELTA, DOUBLE_DELTA, _LONG_DELTA)[: 3 if kind == "s2_4x" else 2],
    }
    try:
        if options.get("nfft", "0") == "0":
            window = float(options.get("wlen", 0.025625)) * float(options.get("samprate", 16000))
            fields["fft_size"] = 1 << (round(window) - 1).bit_length()
        recipe = FeatureRecipe.model_validate(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        names = [f"-{name}: " for name, field in _FIELDS.items() if field in problem["loc"]]
        raise ModelError(f"{path}: {''.join(names)}{problem['msg']}") from None
    except (ValueError, OverflowError):
        raise ModelError(f"{path}: -wlen and -samprate must be numbers") from None
    return recipe, _streams(path, kind, recipe), options.get("svspec")


def _streams(path: Path, kind: str, recipe: FeatureRecipe) -> list[Ints]:
    grid = np.arange(recipe.dimension).reshape(-1, recipe.cepstra)
    energy = grid[:3, 0]
    if kind == "1s_c_d_dd":
        return [grid.ravel()]
    if kind in ("s3_1x39", "1s_12c_12d_3p_12dd"):
        return [np.concatenate([grid[0, 1:], grid[1, 1:], energy, grid[2, 1:]])]
    if kind == "s2_4x":
        return [grid[0, 1:], np.concatenate([grid[1, 1:], grid[3, 1:]]), energy, grid[2, 1:]]
    raise ModelError(f"{path}: -feat {kind} is not supported")


def split_stream(path: Path, columns: Ints, svspec: str) -> list[Ints]:
    """Apply an `-svspec` such as `0-12/13-25/26,27-38`."""
    streams = []
    for stream in svspec.split("/"):
        chosen: list[int] = []
        for part in stream.split(","):
            ends = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
            if not ends or int(ends[2] or ends[1]) >= len(columns):
                raise ModelError(f"{path}: -svspec {svspec} does not fit the features")
            chosen += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
        streams.append(columns[chosen])
    return streams
