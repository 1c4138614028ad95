"""MkDocs hook: warn of anything that the built site would load from the network."""

import logging
import re
from collections.abc import Iterator, Mapping
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

REMOTE = r"(?:https?:)?//[^\s\"')]+"
IN_STYLE = re.compile(rf"(?:url\(|@import)\s*[\"']?({REMOTE})", re.IGNORECASE)
IN_SCRIPT = re.compile(rf"\b(?:fetch|import|importScripts|from)\s*\(?[\"'`]({REMOTE})")
IN_ATTRIBUTE = re.compile(rf"(?:^|,)\s*({REMOTE})", re.IGNORECASE)
LOADING = ("src", "srcset", "href", "xlink:href", "data", "poster")
# On meeting these, Material's own script fetches a diagram library or a repository's figures.
FETCHING = (("class", "mermaid"), ("data-md-component", "source"))
log = logging.getLogger("mkdocs.plugins.network")  # MkDocs is not among the tests' packages.


def on_post_build(config: Mapping[str, Any]) -> None:
    for message in remote_loads(Path(config["site_dir"])):
        log.warning(message)


def remote_loads(site: Path) -> Iterator[str]:
    """A message for each load in the pages, reports, styles and scripts. Links are no loads."""
    for path in sorted(site.rglob("*")):
        if path.suffix not in (".html", ".svg", ".css", ".js"):
            continue
        text = path.read_text(encoding="utf-8")
        found = IN_STYLE.findall(text) + IN_SCRIPT.findall(text)
        if path.suffix in (".html", ".svg"):
            tags = _Tags()
            tags.feed(text)
            found += tags.found
        for address in dict.fromkeys(found):
            yield f"{path.relative_to(site).as_posix()} needs the network for {address}"


class _Tags(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attrs}
        self.found += [word for name, word in FETCHING if word in values.get(name, "").split()]
        if tag != "a" and values.get("rel") != "canonical":
            for name in LOADING:
                self.found += IN_ATTRIBUTE.findall(values.get(name, ""))
