"""MkDocs hook: put each block's output, pictures and reports below it."""

import multiprocessing
import re
import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path, PurePosixPath

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = str(Path(__file__).parent.parent)
sys.path.insert(0, ROOT)  # MkDocs loads a hook as a lone file, outside its package.

from docs_build.block_runner import ExampleError, Result, surprises  # noqa: E402
from docs_build.code_blocks import FENCE, RUN, WARNS, code_blocks  # noqa: E402
from docs_build.result_cache import cache_file, cached_results, source_digest  # noqa: E402

log = get_plugin_logger("examples")
_below_blocks: dict[str, list[str]] = {}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sys.path.insert(0, ROOT)  # For the workers: MkDocs has put the path back by now.
    source = source_digest()
    # Fresh processes, so that `mkdocs serve` runs the package as it is now.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as workers:
        runs = [
            (page, blocks, workers.submit(cached_results, blocks, cache_file(blocks, source)))
            for page in files.documentation_pages()
            if (blocks := code_blocks(page.content_string))
        ]
    failures = []
    for page, blocks, run in runs:
        try:
            results = run.result()
        except ExampleError as error:
            failures.append(f"{page.src_uri}: {error}")
            continue
        for message in surprises(blocks, results):
            log.warning(f"{page.src_uri}: {message}")
        _below_blocks[page.src_uri] = [
            _publish(result, number, page, files, config)
            for number, result in enumerate(results, 1)
        ]
    if failures:
        raise PluginError("\n".join(failures))
    return files


def _publish(result: Result, number: int, page: File, files: Files, config: MkDocsConfig) -> str:
    """Add a block's pictures and reports to the site, and give the Markdown that shows it all."""
    place = PurePosixPath(page.src_uri)

    def added(name: str, content: bytes) -> str:
        link = f"results/{place.stem}-{number}-{name}"
        files.append(File.generated(config, str(place.parent / link), content=content))
        return link

    parts = []
    if output := result.output.strip("\n"):
        options = '.text .output .no-copy data-search-exclude="true"'
        parts.append(f"````{{ {options} }}\n{output}\n````")
    for index, png in enumerate(result.pictures):
        parts.append(f"![The picture that the code above draws]({added(f'{index}.png', png)})")
    for name, report in result.reports.items():
        parts.append(f"[Open {name}]({added(name.replace('/', '-'), report)}){{ .md-button }}")
    return "".join(f"\n\n{part}" for part in parts)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    below = iter(_below_blocks.get(page.file.src_uri, []))

    def with_results(fence: re.Match[str]) -> str:
        if fence["language"] not in RUN:
            return fence[0]
        opening, rest = fence[0].split("\n", 1)
        return f"{WARNS.sub('', opening)}\n{rest}{textwrap.indent(next(below), fence['indent'])}\n"

    return FENCE.sub(with_results, markdown)
