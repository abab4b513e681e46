"""Before opset 20 a GELU is written as a product with `erf`, which no certificate could take."""

import math
from typing import Any, NamedTuple


class Node(NamedTuple):
    kind: str
    inputs: list[str]
    outputs: list[str]
    attributes: dict[str, Any]


def with_gelu(nodes: list[Node], constants: dict[str, Any]) -> list[Node]:
    """`x * (1 + erf(x / sqrt(2)))` becomes twice a GELU, and with a half before it, a GELU."""
    makers = {it.outputs[0]: it for it in nodes}
    constants = constants | {
        it.outputs[0]: it.attributes.get("value") for it in nodes if it.kind == "Constant"
    }

    def operand(name: str | None, kind: str, number: float | None = None) -> str | None:
        """What a node of this kind made `name` of, together with that number."""
        if (node := makers.get(name or "")) is None or node.kind != kind:
            return None
        if number is None:
            return node.inputs[0]
        for own, other in (node.inputs, node.inputs[::-1])[: 1 if kind == "Div" else 2]:
            value = constants.get(other)
            if (
                value is not None
                and math.prod(value.shape) == 1
                and abs(float(value) - number) < 1e-7
            ):
                return own
        return None

    def fused(node: Node) -> list[Node]:
        for x, gate in (node.inputs, node.inputs[::-1]) if node.kind == "Mul" else ():
            halved = operand(gate, "Mul", 0.5)
            scaled = operand(operand(halved or gate, "Add", 1), "Erf")
            if x in (operand(scaled, "Div", 2**0.5), operand(scaled, "Mul", 0.5**0.5)):
                twice = [Node("Add", node.outputs * 2, node.outputs, {})] * (not halved)
                return [Node("Gelu", [x], node.outputs, {}), *twice]
        return [node]

    return [it for node in nodes for it in fused(node)]
