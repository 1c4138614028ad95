"""`--version` says which kernels are in use, and why if they are NumPy's."""

import runpy
import shutil
import sys
from types import SimpleNamespace

import pytest

from multistate.kernels.core import checksum, dispatch


@pytest.fixture
def binary(monkeypatch):
    """Puts a stand-in, or None, in the place of the compiled module."""

    def forget():
        dispatch._obstacle.cache_clear()
        dispatch.available.cache_clear()

    def install(module):
        monkeypatch.setitem(sys.modules, "multistate.kernels.core._compiled", module)
        forget()

    monkeypatch.delenv("MULTISTATE_KERNELS", raising=False)
    monkeypatch.setattr(dispatch, "source_checksum", lambda: 7)
    yield install
    forget()


def built_from(sources):
    return SimpleNamespace(
        built_from=lambda: sources, instruction_sets=lambda: ("avx2", "portable")
    )


@pytest.mark.parametrize(
    ("module", "variable", "kernels"),
    [
        (built_from(7), "", "compiled, avx2\n"),
        (built_from(7), "portable", "compiled, portable (set by MULTISTATE_KERNELS)"),
        (built_from(7), "numpy", "NumPy (set by MULTISTATE_KERNELS)"),
        (built_from(8), "", "NumPy (the compiled core was built from other sources"),
        (SimpleNamespace(), "", "NumPy (the compiled core does not load"),
        (None, "", "NumPy (the compiled core is not built"),
    ],
)
def test_the_kernels_follow_the_version(command, binary, monkeypatch, module, variable, kernels):
    binary(module)
    monkeypatch.setenv("MULTISTATE_KERNELS", variable)
    first, rest = command("--version").stdout.split("\n", 1)
    assert first.startswith("main, version 0.")  # Click's runner names the program "main".
    assert rest.startswith(f"Kernels: {kernels}")


def test_unknown_kernels_are_refused(command, binary, monkeypatch):
    binary(built_from(7))
    monkeypatch.setenv("MULTISTATE_KERNELS", "avx512")
    assert "avx2, portable, numpy" in command("--version", status=2).stderr


def test_the_checksum_follows_sources_and_headers(tmp_path):
    current = runpy.run_path(shutil.copy(checksum.__file__, tmp_path))["source_checksum"]
    assert current() is None
    seen = set()
    for name, text in [("a.c", "1"), ("b.h", "1"), ("b.h", "2"), ("a.c", "2")]:
        (tmp_path / name).write_text(text)
        seen.add(current())
    assert len(seen) == 4
