"""Adds to the site the pages that are not under docs/: the README, the examples and the reference.

The reference follows `__all__`, so a new public name needs only its docstring. The source is read
and not imported, so building the site does not need JAX.
"""

import ast
import pathlib
import re

from mkdocs.structure.files import File

ROOT = pathlib.Path(__file__).parents[1]
REFERENCE = {
    "samplers": "# Samplers\n\nEach function takes a key and returns draws from a named law. "
    "A parameter of type `Numbers` may be a Python number, a list, or a NumPy or JAX array.",
    "distributions": "# Distributions\n\nEach has the methods of "
    "[`Distribution`][jaxrv.Distribution], "
    "and a law of scalars has those of [`Univariate`][jaxrv.Univariate] too.",
    "methods": "# General methods",
    "types": "# Base classes and results",
    "extras": "# Plots and other libraries",
}


def public_names(module):
    """Each name in a module's `__all__`, with the module that it is imported from."""
    body = ast.parse((ROOT / "jaxrv" / f"{module}.py").read_text("utf-8")).body
    imports = (node for node in body if isinstance(node, ast.ImportFrom))
    origins = {alias.name: node.module for node in imports for alias in node.names}
    exported = next(node.value for node in body if ast.unparse(node).startswith("__all__ ="))
    return {name: origins.get(name, "") for name in ast.literal_eval(exported)}


def reference_pages():
    """The page of each public name."""
    pages = {}
    for name, origin in public_names("__init__").items():
        if origin == "jaxrv":  # a public module
            pages |= {f"{name}.{member}": "extras" for member in public_names(name)}
        elif origin == "jax.random":  # JAX's own, which its manual describes
            continue
        elif "._families." in origin or name == "Copula":
            pages[name] = "distributions" if name[0].isupper() else "samplers"
        else:
            pages[name] = "types" if name[0].isupper() else "methods"
    return pages


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8")
    texts = {"index.md": readme.replace("](docs/", "](")}
    texts["LICENSE"] = (ROOT / "LICENSE").read_text("utf-8")
    for path in sorted((ROOT / "examples").glob("*.py")):
        code = path.read_text("utf-8")
        texts[f"examples/{path.stem}.md"] = f"# examples/{path.name}\n\n```python\n{code}```\n"
    texts |= {f"reference/{page}.md": heading + "\n" for page, heading in REFERENCE.items()}
    for name, page in reference_pages().items():
        texts[f"reference/{page}.md"] += f"\n::: jaxrv.{name}\n"
    for path, text in texts.items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    """Point links at the added pages, and link the names in the overview to the reference."""
    markdown = re.sub(r"\]\((?:\.\./)?(examples/\w+)\.py\)", r"](\1.md)", markdown)
    markdown = markdown.replace("](../README.md", "](index.md")
    if page.file.src_uri != "api.md":
        return markdown
    names = reference_pages()

    def link(span):
        return f"[{span[0]}][jaxrv.{span[1]}]" if span[1] in names else span[0]

    return re.sub(r"`([\w.]+)(\([^`]*\))?`", link, markdown)
