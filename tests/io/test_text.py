"""Text files as people save them, and damaged at random."""

import gzip
import random
import re
import warnings

import pytest
import torch

from tests.io import files
from tests.io.files import saved
from torchchan import io


def pattern(path):
    return io.read_pattern(path, boresight="+x").field


def array(path):
    return io.read_array(path, boresight="+x")(torch.linspace(0, 3, 50), torch.linspace(-3, 3, 50))


def track(path):
    return io.read_sumo(path, [[691000, 5335000, 25]]).ut_position.nan_to_num()


SAMPLES = {
    "planet": (files.planet(step=10), pattern),
    "cst": (files.cst(45), pattern),
    "hfss": (files.hfss((0, 180, 5), (0, 360, 9)), pattern),
    "qdant": (files.qdant(45), array),
    "sumo": (files.sumo(), track),
}
ANY = {
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", " \n\t\n"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "no last line end": str.rstrip,
    "lower case": str.lower,
    "typographic minus": lambda text: re.sub(r"(?<![F\w])-(?=\d)", "\N{MINUS SIGN}", text),
    "decimal commas": lambda text: re.sub(r"(?m)^(?!<\?|<ElementP).*", lambda line: line[0].replace(".", ","), text),
}
PLAIN = {
    "upper case": str.upper,
    "commas": lambda text: text.replace(" ", ","),
    "commas and spaces": lambda text: text.replace(" ", ", "),
    "spreadsheet": lambda text: text.replace(" ", ";").replace(".", ",").replace("\n", ";;\n"),
    "quoted": lambda text: re.sub(
        r"(?m)^[-\d].*", lambda line: '"' + '","'.join(line[0].replace(".", ",").split()) + '"', text
    ),
    "title": lambda text: "Measured in May\n# by the lab\n" + text + "\x1a",
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_other_spellings_give_the_same(tmp_path, kind):
    text, read = SAMPLES[kind]
    clean = read(saved(tmp_path, text))
    for name, change in (ANY if text.startswith("<") else ANY | PLAIN).items():
        assert torch.equal(read(saved(tmp_path, change(text))), clean), name
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"):
        assert torch.equal(read(saved(tmp_path, text, encoding=encoding)), clean), encoding
    (tmp_path / "packed").write_bytes(gzip.compress(text.encode()))
    assert torch.equal(read(tmp_path / "packed"), clean)


def damaged(text, generator):
    words = re.split(r'([\s"<>])', text)
    for _ in range(generator.randint(1, 2)):
        place = int(len(words) * generator.random() ** 3)  # Headers are the likeliest to hold a surprise.
        odd = [
            "",
            "0",
            "-1",
            "1e9",
            "1e308",
            "1e-320",
            "nan",
            "-inf",
            "2",
            "0.5",
            "\n",
            "x",
            ",",
            "\0",
            words[place] * 2,
        ]
        words[place] = generator.choice([*odd, generator.choice(words)])
    text = "".join(words)
    return text[: generator.randrange(len(text))] if generator.random() < 0.1 else text


def fuzz(folder, kind, seeds):
    """Each file gives finite values or an error that names it. Returns how many were refused."""
    text, read = SAMPLES[kind]
    refused = 0
    for seed in seeds:
        path = saved(folder, damaged(text, random.Random(seed)))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.simplefilter("error", RuntimeWarning)
                assert read(path).isfinite().all(), seed
        except io.FileFormatError as error:
            assert str(path) in str(error)
            refused += 1
    return refused


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, kind):
    assert 10 < fuzz(tmp_path, kind, range(80)) < 80


def test_a_packed_file_is_held_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(io.patterns, "MAX_PATTERN_BYTES", 2**16)
    (path := tmp_path / "packed.msi").write_bytes(gzip.compress((files.planet() + "\n" * 2**17).encode()))
    with pytest.raises(io.FileFormatError, match="unpacks to more than the limit"):
        io.read_pattern(path)
    path.write_bytes(gzip.compress(files.planet().encode())[:-200])
    with pytest.raises(io.FileFormatError, match="cut short"):
        io.read_pattern(path)
