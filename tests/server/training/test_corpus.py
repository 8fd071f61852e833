import shutil

import numpy as np
import pytest

from harken import InputError
from harken.training.corpus import Recording, read_corpus
from harken.training.shards import read_samples
from listening import SAMPLES
from support import CLIP


def kaldi(folder, **files):
    for name, text in files.items():
        (folder / name.replace("_", ".")).write_text(text, encoding="utf-8-sig")
    return read_corpus(folder)


def test_kaldi_folder_with_segments(tmp_path):
    shutil.copy(CLIP, tmp_path / "a b.wav")
    first, second = kaldi(
        tmp_path,
        wav_scp="one a b.wav\r\ntwo flac -c -d -s /data/x.flac |\n",
        segments="u1 one 0.55 1.25\nu2 two 2 -1\n",
        text="u1 HELLO there\n\nu2 again\n",
        utt2spk="u1 ann\nu2 bob\n",
    )
    assert first == Recording("u1", tmp_path / "a b.wav", "ann", "HELLO there", (0.55, 1.25))
    assert (str(second.audio), second.span) == ("/data/x.flac", (2, np.inf))
    np.testing.assert_array_equal(read_samples(first, 16000), SAMPLES[8800:20000] / 32768)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"wav_scp": "u sox a.wav -t wav - |"}, "wav.scp, line 1: commands are not run"),
        ({"wav_scp": "v a.wav"}, "text, line 1: 'u' is not in wav.scp"),
        ({"wav_scp": "u a.wav\nu b.wav"}, "wav.scp, line 2: 'u' is listed twice"),
        ({"wav_scp": "r a.wav", "segments": "u r 3 2"}, "segments, line 1: expected"),
    ],
)
def test_kaldi_errors(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        kaldi(tmp_path, text="u hello", **files)


def test_librispeech_tree(tmp_path):
    with pytest.raises(InputError, match="no recordings"):
        read_corpus(tmp_path)
    chapter = tmp_path / "19" / "198"
    chapter.mkdir(parents=True)
    (chapter / "19-198-0000.opus").touch()
    (chapter / "19-198.trans.txt").write_text("19-198-0000 NORTHANGER ABBEY\n")
    (one,) = read_corpus(tmp_path)
    assert one[1:4] == (chapter / "19-198-0000.opus", "19", "NORTHANGER ABBEY")
