"""A Layout as JSON, and back. Saved fits hold this format, so it may grow but never change.

The entries of ``states`` are, for splines, ``knots``, ``lower_bound``, ``upper_bound``,
``constraints`` and ``cyclic``; for ``poly``, ``alpha`` and ``norms2``; and for scaling,
``center``, ``scale`` and ``ddof``.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nbsmodels.design.encoding import label_json
from nbsmodels.design.encoding.expression import expression
from nbsmodels.design.encoding.factors import Coder
from nbsmodels.design.encoding.label_json import decode_value, encode_value
from nbsmodels.design.encoding.layout import Batch, Layout, Product
from nbsmodels.design.encoding.stateful import BASES, learnt_size, sizing, width_of
from nbsmodels.design.formula.compositions import composition_of
from nbsmodels.design.inputs.table import label_text
from nbsmodels.errors import FileError, name_some

# How each field is written, and read.
_TEXT, _LIST, _LABELS = (str, str), (list, list), (encode_value, lambda s: list(decode_value(s)))
_SLOTS = np.ndarray.tolist, lambda slots: np.array(slots, dtype=np.intp)
_STATES = encode_value, lambda states: list(map(dict, decode_value(states)))
_BATCH = {"code": _TEXT, "columns": _LABELS, "shared": _LABELS, "slots": _SLOTS}
_CODER = {"code": _TEXT, "label": _TEXT, "columns": _LABELS, "numeric": _LIST, "states": _STATES}
_CODER |= {"rowwise": (bool, bool), "suffixes": _LIST, "levels": (encode_value, decode_value)}


def _written(record: Any, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: write(getattr(record, name)) for name, (write, _) in fields.items()}


def _read(state: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: read(state[name]) for name, (_, read) in fields.items()}


def layout_to_state(layout: Layout) -> dict[str, Any]:
    """Describe a layout in JSON."""
    number = {coder: i for i, coder in enumerate(layout.coders)}
    products = []
    for term in layout.products:
        factors, pieces = [number[factor] for factor in term.factors], list(map(list, term.pieces))
        products.append({"factors": factors, "pieces": pieces, "start": term.start})
    return {
        "labels": label_json.encode_labels(layout.labels),
        "functions": sorted({name for coder in number for name in coder.functions}),
        "batches": [_written(batch, _BATCH) for batch in layout.batches],
        "factors": [_coder_to_state(coder) for coder in number],
        "products": products,
    }


def _coder_to_state(coder: Coder) -> dict[str, Any]:
    state = _written(coder, _CODER)
    if (matrix := coder.contrasts) is not None:
        cells = np.flatnonzero(matrix)
        state["contrasts"] = {"cells": cells.tolist(), "values": matrix.flat[cells].tolist()}
    return state


def _coder_from_state(state: Mapping[str, Any], context: Mapping[str, Any]) -> Coder:
    fields, contrasts = _read(state, _CODER), None
    if fields["levels"] is not None:
        contrasts = np.zeros((len(fields["levels"]), len(fields["suffixes"])))
        contrasts.flat[state["contrasts"]["cells"]] = state["contrasts"]["values"]
    return Coder(**fields, functions=expression(state["code"]).uses(context), contrasts=contrasts)


def layout_from_state(state: Any, allow_code: bool, context: Mapping[str, Any]) -> Layout:
    """Rebuild a layout, after checking that its code calls only the listed transforms."""
    # A composition's code is only read, and never run.
    plain = [batch for batch in state["batches"] if composition_of(batch["code"]) is None]
    for part in (*plain, *state["factors"]):
        _check_code(part, set(state["functions"]), allow_code)
    if absent := [name for name in state["functions"] if not allow_code or name not in context]:
        raise FileError(
            f"The stored formula uses {name_some(absent)} from the program that fitted it. Load "
            f"it with allow_code=True and context={{'{absent[0]}': ...}}."
        )
    batches = tuple(Batch(**_read(batch, _BATCH)) for batch in state["batches"])
    functions = {name: context[name] for name in state["functions"]}
    coders, products = [_coder_from_state(coder, functions) for coder in state["factors"]], []
    for term in state["products"]:
        factors = tuple(coders[i] for i in term["factors"])
        products.append(Product(factors, tuple(map(tuple, term["pieces"])), int(term["start"])))
    layout = Layout(label_json.decode_labels(state["labels"]), batches, tuple(products))
    _check_shape(layout)
    return layout


def _check_code(part: Mapping[str, Any], functions: set[str], allow_code: bool) -> None:
    # This compiles the code and inspects its tree; it runs nothing.
    code = expression(part["code"])
    offence = code.unstorable or next(iter(code.names & functions), None)
    if offence and not allow_code:
        names = {f"_{i}": label_text(name) for i, name in enumerate(decode_value(part["columns"]))}
        term, offence = (
            re.sub(r"\b_\d+\b", lambda match: names.get(match[0], match[0]), text)[:200]
            for text in (part["code"], offence)
        )
        raise FileError(
            f"The stored term '{term}' uses '{offence}', which is not among the transforms that a "
            "saved fit may call. If you trust the file, load it with allow_code=True."
        )


def _check_shape(layout: Layout) -> None:
    """Make sure that every column is written once, since an unwritten one would hold garbage."""
    width = sum(len(batch.slots) for batch in layout.batches)
    if width + sum(product.width for product in layout.products) != len(layout.labels):
        raise ValueError("the terms do not match the labels")
    slots = [slot for batch in layout.batches for slot in batch.slots.tolist()]
    slots += [p.start + i for p in layout.products for i in range(p.width)]
    if sorted(slots) != list(range(len(layout.labels))):
        raise ValueError("the terms overlap")
    for batch in layout.batches:
        code = expression(batch.code)
        fits = code.elementwise and code.direct == set(range(1 + len(batch.shared)))
        if composition_of(batch.code) is not None:
            fits = set(batch.columns) <= set(batch.shared)
        if len(batch.columns) != len(batch.slots) or not fits:
            raise ValueError("a transform does not match its columns")
        hash((*batch.columns, *batch.shared))
    for coder in layout.coders:
        code, inputs = expression(coder.code), set(range(len(coder.columns)))
        if len(coder.numeric) != len(inputs) or not code.direct <= inputs:
            raise ValueError("a factor does not match its columns")
        hash((*coder.columns, *(coder.levels or ())))
        if not (code.unstorable or coder.functions):
            _check_bases(coder)


def _check_bases(coder: Coder) -> None:
    """Make sure that no spline or polynomial asks for more columns than were stored."""
    for node in ast.walk(ast.parse(coder.code, mode="eval")):
        if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in BASES:
            given = sizing(name, node.args[1:], {str(k.arg): k.value for k in node.keywords})
            codes = {key: expression(ast.unparse(given[key])) for key in given.keys() - {"knots"}}
            fixed = [key for key, code in codes.items() if code.elementwise and not code.direct]
            sizes = {key: codes[key].run([], coder.label)[0] for key in fixed}
            if width_of(sizes) > max(len(coder.suffixes), learnt_size(coder.states)):
                raise ValueError(f"the term '{coder.label}' does not match its columns")
