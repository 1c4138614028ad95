"""Find the blocks of a Markdown page that the build runs."""

import re
import textwrap
from dataclasses import dataclass

FENCE = re.compile(
    r"^(?P<indent> *)```(?P<language>\w*)(?P<options>[^\n`]*)\n(?P<code>.*?)^(?P=indent)```$",
    re.DOTALL | re.MULTILINE,
)
RUN = ("python", "sh", "toml")
WARNS = re.compile(r" +warns\b")


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    title: str | None
    expects_warning: bool
    line: int


def code_blocks(markdown: str) -> list[Block]:
    blocks = []
    for fence in FENCE.finditer(markdown):
        if fence["language"] in RUN:
            title = re.search(r'title="(.*?)"', fence["options"])
            blocks.append(
                Block(
                    language=fence["language"],
                    code=textwrap.dedent(fence["code"]),
                    title=title[1] if title else None,
                    expects_warning=bool(WARNS.search(fence["options"])),
                    line=markdown.count("\n", 0, fence.start()) + 1,
                )
            )
    return blocks
