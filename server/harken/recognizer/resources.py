"""What a recognizer loads once and shares among its streams."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from harken.acoustic.contract import AcousticModel, Tuning
from harken.acoustic.discovery import load_model
from harken.api.options import SearchSettings
from harken.api.results import ModelInfo
from harken.cache import cached_arrays, fingerprint
from harken.language.lexicon import Lexicon
from harken.language.loading import load_language_model, load_lexicon
from harken.search.graph import Graph, build_graph
from harken.search.network import Network
from harken.search.tree import Phones

PathName = str | PathLike[str]


@dataclass(frozen=True)
class Resources:
    info: ModelInfo
    model: AcousticModel
    lexicon: Lexicon
    phones: Phones
    network: Network
    tuning: Tuning


def load_resources(
    wanted: PathName | None, lm: PathName | None, words: PathName | None, search: SearchSettings
) -> Resources:
    name, backend, folder, model = load_model(wanted)
    lexicon, key = load_lexicon(Path(words or model.lexicon), model.phones)
    usual = model.lexicon if words and not lm else None
    automaton = load_language_model(Path(lm or model.language_model), lexicon, key, usual)
    phones = Phones(model.hmms(), model.silence, model.noises)
    graph = cached_arrays(
        "graph",
        fingerprint(model.fingerprint, key),
        "Building the search graph",
        lambda: build_graph(lexicon, phones)._asdict(),
    )
    info = ModelInfo(
        name=name,
        backend=backend,
        path=str(folder),
        sample_rate=model.recipe.sample_rate,
        phones=len(model.phones),
        states=model.pdf_count,
        words=len(lexicon.words),
    )
    network = Network.of(Graph(**graph), automaton, phones.size, phones.silence)
    tuning = model.tuning.model_copy(update=search.model_dump(exclude_none=True))
    return Resources(info, model, lexicon, phones, network, tuning)
