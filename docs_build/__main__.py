"""Run the pages named, and print what the site would show below each block."""

import sys
from pathlib import Path

from docs_build.block_runner import surprises
from docs_build.code_blocks import code_blocks
from docs_build.result_cache import cache_file, cached_results, source_digest


def show_page(page: Path) -> list[str]:
    blocks = code_blocks(page.read_text(encoding="utf-8"))
    file = cache_file(blocks, source_digest())
    results = cached_results(blocks, file)
    for block, result in zip(blocks, results, strict=True):
        print(f"--- {page}:{block.line} ({block.language})\n{result.output}", end="")
        pictures = {f"{number}.png": png for number, png in enumerate(result.pictures)}
        for name, content in (pictures | result.reports).items():
            copy = file.with_name(f"{page.stem}-{block.line}-{Path(name).name}")
            copy.write_bytes(content)
            print(f"[{copy}]")
    return [f"{page}: {message}" for message in surprises(blocks, results)]


if __name__ == "__main__":
    messages = [message for name in sys.argv[1:] for message in show_page(Path(name))]
    sys.exit("\n".join(messages) or 0)
