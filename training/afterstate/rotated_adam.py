"""Adam in the eigenbasis of each layer's gradient covariance, the idea of the SOAP optimiser.

A policy is the difference between the values of similar states, so the values must be fitted
closely. Plain Adam is slow at that, since the features are strongly correlated.
"""

from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM, _MEMORY = 0.9, 0.99
_STEPS_PER_BASIS = 20


class RotatedAdam(torch.optim.Optimizer):
    """For a network of `nn.Linear` layers. A bias counts as one more column of its matrix."""

    def __init__(self, network: nn.Module) -> None:
        self._layers = [layer for layer in network.modules() if isinstance(layer, nn.Linear)]
        super().__init__([layer.weight for layer in self._layers], {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for layer in self._layers:
            parts: Any = (layer.weight.grad, layer.bias.grad)
            gradient, state = torch.column_stack(parts), self.state[layer.weight]
            if not state:
                state.update(_fresh_state(gradient))
            change = _direction(state, gradient) * self.param_groups[0]["lr"]
            layer.weight.sub_(change[:, :-1])
            layer.bias.sub_(change[:, -1])


def _fresh_state(gradient: Tensor) -> dict[str, Tensor]:
    rows, columns = gradient.shape
    return {
        "step": torch.zeros(()),
        "mean": torch.zeros(rows, columns),
        "square": torch.zeros(rows, columns),  # in the rotated coordinates
        "row_covariance": torch.zeros(rows, rows),
        "column_covariance": torch.zeros(columns, columns),
    }


def _eigenvectors(covariance: Tensor) -> Tensor:
    """By rising eigenvalue, so that each keeps its place as the covariance drifts."""
    return torch.linalg.eigh(covariance.double()).eigenvectors.float()


def _direction(state: dict[str, Tensor], gradient: Tensor) -> Tensor:
    count = int(state["step"].add_(1))
    state["row_covariance"].addmm_(gradient, gradient.T, beta=_MEMORY)
    state["column_covariance"].addmm_(gradient.T, gradient, beta=_MEMORY)
    if count < _STEPS_PER_BASIS or count % _STEPS_PER_BASIS == 0:
        state["rows"] = _eigenvectors(state["row_covariance"])
        state["columns"] = _eigenvectors(state["column_covariance"])
    rows, columns = state["rows"], state["columns"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["square"].lerp_((rows.T @ gradient @ columns).square_(), 1 - _MEMORY)
    spread = (state["square"] / (1 - _MEMORY**count)).sqrt_().add_(1e-8)
    # The bound matters just after the basis has turned, while `square` is still the old one's.
    rotated = (rows.T @ state["mean"] @ columns / spread).clamp_(-1, 1)
    return rows @ rotated @ columns.T
