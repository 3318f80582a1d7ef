"""The safe part of Markdown, parsed here so that the page needs no parser and never handles HTML."""

import re
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from markdown_it import MarkdownIt
    from markdown_it.tree import SyntaxTreeNode

# Text, or {"tag": …, "children": [nodes]}.
Node = str | dict[str, Any]

_TAGS = {"paragraph": "p", "heading": "h", "bullet_list": "ul", "ordered_list": "ol", "list_item": "li"}
_TAGS |= {"strong": "strong", "em": "em", "link": "a", "softbreak": "br", "hardbreak": "br"}


@cache
def _parser() -> "MarkdownIt":
    from markdown_it import MarkdownIt

    # All else, such as HTML and pictures from other sites, stays text.
    rules = ["heading", "list", "emphasis", "link", "autolink", "newline", "escape"]
    return MarkdownIt("zero").enable(rules)


@lru_cache(maxsize=4096)
def parsed(text: str) -> list[Node] | None:
    """None if the text is only paragraphs."""
    from markdown_it.tree import SyntaxTreeNode

    tokens = _parser().parse(text)
    kinds = {each.type for token in tokens for each in (token, *(token.children or ()))}
    if kinds <= {"paragraph_open", "paragraph_close", "inline", "text", "softbreak"} and "\\" not in text:
        return None
    return _children(SyntaxTreeNode(tokens))


def _children(parent: "SyntaxTreeNode") -> list[Node]:
    nodes: list[Node] = []
    for node in parent.children:
        if node.type == "text":
            nodes += [node.content] if node.content else []
        elif node.type == "inline" or (node.type == "paragraph" and node.hidden):
            nodes += _children(node)
        elif node.type == "link" and not re.match("https://|mailto:|tel:", str(node.attrs["href"])):
            raise ValueError(
                f"the link to {str(node.attrs['href'])[:60]!r} must start with https://, mailto: or tel:"
            )
        else:
            kept: dict[str, Any] = {key: node.attrs[key] for key in ("href", "start") if key in node.attrs}
            nodes.append({"tag": _TAGS[node.type], "children": _children(node), **kept})
    return nodes


def looks_marked_up(text: str) -> bool:
    return re.search(r"\*\*\S.*\*\*|\[.+\]\(\w+:", text) is not None


def as_plain(text: str) -> str:
    """For a terminal: no marks, and each link's address after its words."""
    nodes = parsed(text)
    return text if nodes is None else "\n\n".join(_plain(node).strip("\n") for node in nodes)


def _plain(node: Node) -> str:
    if isinstance(node, str):
        return node
    parts = [_plain(child) for child in node["children"]]
    inside = "".join(parts)
    match node["tag"]:
        case "ul":
            return "".join(f"\n- {part.strip()}" for part in parts)
        case "ol":
            return "".join(f"\n{at}. {part.strip()}" for at, part in enumerate(parts, node.get("start", 1)))
        case "a" if inside != node["href"]:
            return f"{inside} ({node['href']})"
        case "br" | "p":
            return inside + "\n"
    return inside
