"""Audio for the recognizer's tests, and shorthand for decoding it."""

import io
import subprocess
import wave

import numpy as np

from support import CLIP, need_tool

with wave.open(str(CLIP)) as file:
    SAMPLES = np.frombuffer(file.readframes(file.getnframes()), "<i2")


def run(recognizer, chunks, options=None, format=None):
    stream = recognizer.stream(options, format)
    return [segment for chunk in chunks for segment in stream.feed(chunk)] + stream.finish()


def text(segments):
    return " ".join(segment.text for segment in segments)


def hiss(seconds, level=10.0, slope=0.0):
    count = int(seconds * 16000)
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=count))
    noise = np.fft.irfft(spectrum / np.maximum(np.fft.rfftfreq(count), 0.002) ** slope)
    return (noise * level / noise.std()).astype(np.int16)


def wav(samples, rate=16000):
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes(samples.tobytes())
    return content.getvalue()


def say(words, voice="awb", stretch=1.0):
    """Synthetic speech."""
    command = [need_tool("flite"), "-voice", voice, "--setf", f"duration_stretch={stretch}"]
    done = subprocess.run(
        [*command, "-t", words, "-o", "/dev/stdout"], capture_output=True, check=True
    )
    return np.frombuffer(done.stdout[44:], "<i2")
