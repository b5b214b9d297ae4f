"""A Layout as JSON, and back. Saved fits hold this format, so it may grow but never change.

The entries of ``states`` are, for splines, ``knots``, ``lower_bound``, ``upper_bound``,
``constraints`` and ``cyclic``; for ``poly``, ``alpha`` and ``norms2``; and for scaling,
``center``, ``scale`` and ``ddof``.
"""

import ast
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from nbsmodels.design.encoding.basis_size import BASES, learnt_size, sizing, width_of
from nbsmodels.design.encoding.expression import Functions, expression
from nbsmodels.design.encoding.factors import Coder
from nbsmodels.design.encoding.label_json import (
    decode_labels,
    decode_value,
    encode_labels,
    encode_value,
)
from nbsmodels.design.encoding.layout import Batch, Layout, Product
from nbsmodels.design.formula.compositions import composition_of
from nbsmodels.design.inputs.table import label_text
from nbsmodels.errors import FileError, name_some


def layout_to_state(layout: Layout) -> dict[str, Any]:
    """Describe a layout in JSON."""
    coders = dict.fromkeys(factor for product in layout.products for factor in product.factors)
    number = {coder: i for i, coder in enumerate(coders)}
    return {
        "labels": encode_labels(layout.labels),
        "functions": sorted(layout.functions),
        "batches": [
            {
                "code": batch.code,
                "columns": encode_value(batch.columns),
                "shared": encode_value(batch.shared),
                "slots": batch.slots.tolist(),
            }
            for batch in layout.batches
        ],
        "factors": [_coder_to_state(coder) for coder in coders],
        "products": [
            {
                "factors": [number[factor] for factor in product.factors],
                "pieces": [list(piece) for piece in product.pieces],
                "start": product.start,
            }
            for product in layout.products
        ],
    }


def _coder_to_state(coder: Coder) -> dict[str, Any]:
    state = {
        "code": coder.code,
        "label": coder.label,
        "columns": encode_value(coder.columns),
        "numeric": coder.numeric,
        "states": encode_value(coder.states),
        "rowwise": bool(coder.rowwise),
        "suffixes": coder.suffixes,
        "levels": encode_value(coder.levels),
    }
    if coder.contrasts is not None:
        cells = np.flatnonzero(coder.contrasts)
        state["contrasts"] = {
            "cells": cells.tolist(),
            "values": coder.contrasts.flat[cells].tolist(),
        }
    return state


def layout_from_state(
    state: Mapping[str, Any], allow_code: bool, context: Mapping[str, Any]
) -> Layout:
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
    batches = tuple(
        Batch(
            batch["code"],
            list(decode_value(batch["columns"])),
            list(decode_value(batch["shared"])),
            np.array(batch["slots"], dtype=np.intp),
        )
        for batch in state["batches"]
    )
    coders = [_coder_from_state(coder) for coder in state["factors"]]
    products = tuple(
        Product(
            tuple(coders[i] for i in product["factors"]),
            tuple(map(tuple, product["pieces"])),
            int(product["start"]),
        )
        for product in state["products"]
    )
    functions = Functions({name: context[name] for name in state["functions"]})
    layout = Layout(decode_labels(state["labels"]), batches, products, functions)
    _check_shape(layout)
    return layout


def _check_code(part: Mapping[str, Any], functions: set[str], allow_code: bool) -> None:
    # This compiles the code and inspects its tree; it runs nothing.
    code = expression(part["code"])
    offence = code.unstorable or next(iter(code.names & functions), None)
    if offence and not allow_code:
        columns = decode_value(part["columns"])
        raise FileError(
            f"The stored term '{_spelt(part['code'], columns)}' uses '{_spelt(offence, columns)}', "
            "which is not among the transforms that a saved fit may call. If you trust the file, "
            "load it with allow_code=True."
        )


def _spelt(code: str, columns: list[Hashable]) -> str:
    names = {f"_{i}": label_text(label) for i, label in enumerate(columns)}
    return re.sub(r"\b_\d+\b", lambda match: names.get(match[0], match[0]), code)[:200]


def _coder_from_state(state: Mapping[str, Any]) -> Coder:
    levels, contrasts = decode_value(state["levels"]), None
    if levels is not None:
        contrasts = np.zeros((len(levels), len(state["suffixes"])))
        contrasts.flat[state["contrasts"]["cells"]] = state["contrasts"]["values"]
    return Coder(
        code=state["code"],
        label=str(state["label"]),
        columns=list(decode_value(state["columns"])),
        numeric=list(state["numeric"]),
        states=[dict(learnt) for learnt in decode_value(state["states"])],
        rowwise=state["rowwise"],
        suffixes=list(state["suffixes"]),
        levels=levels,
        contrasts=contrasts,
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
        inputs = set(range(1 + len(batch.shared)))
        fits = code.elementwise and code.direct == inputs
        if composition_of(batch.code) is not None:
            fits = set(batch.columns) <= set(batch.shared)
        if len(batch.columns) != len(batch.slots) or not fits:
            raise ValueError("a transform does not match its columns")
        hash((*batch.columns, *batch.shared))
    for coder in (factor for product in layout.products for factor in product.factors):
        inputs = set(range(len(coder.columns)))
        if len(coder.numeric) != len(inputs) or not expression(coder.code).direct <= inputs:
            raise ValueError("a factor does not match its columns")
        hash((*coder.columns, *(coder.levels or ())))
        if not expression(coder.code).unstorable and not expression(coder.code).names & set(
            layout.functions
        ):
            _check_bases(coder)


def _check_bases(coder: Coder) -> None:
    """Make sure that no spline or polynomial asks for more columns than were stored."""
    for node in ast.walk(ast.parse(coder.code, mode="eval")):
        if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in BASES:
            given = sizing(name, node.args[1:], {str(k.arg): k.value for k in node.keywords})
            codes = {key: expression(ast.unparse(part)) for key, part in given.items()}
            sizes = {
                key: code.run([], {}, coder.label)[0]
                for key, code in codes.items()
                if key != "knots" and code.elementwise and not code.direct
            }
            if width_of(sizes) > max(len(coder.suffixes), learnt_size(coder.states)):
                raise ValueError(f"the term '{coder.label}' does not match its columns")
