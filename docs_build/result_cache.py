"""Keep a page's results until its blocks, the package or the runner change."""

import hashlib
import pickle
from pathlib import Path

from docs_build.block_runner import Result, run_blocks
from docs_build.code_blocks import Block

ROOT = Path(__file__).parent.parent
CACHE = ROOT / ".cache" / "examples"


def source_digest() -> bytes:
    digest = hashlib.sha256()
    for path in [ROOT / "docs_build" / "block_runner.py", *sorted(ROOT.glob("multistate/**/*"))]:
        if path.is_file() and path.suffix != ".pyc":
            digest.update(path.read_bytes())
    return digest.digest()


def cache_file(blocks: list[Block], source: bytes) -> Path:
    code = repr([(block.language, block.title, block.code) for block in blocks])
    return CACHE / hashlib.sha256(source + code.encode()).hexdigest()[:16]


def cached_results(blocks: list[Block], file: Path) -> list[Result]:
    if not file.exists():
        results = run_blocks(blocks)
        CACHE.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(results))
    return list(pickle.loads(file.read_bytes()))
