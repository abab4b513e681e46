import torch

from intervalprop.optim import SOAP, schedule


def test_soap_solves_an_ill_conditioned_least_squares_problem():
    torch.manual_seed(0)
    rotation = torch.linalg.qr(torch.randn(6, 6)).Q
    x, solution = torch.randn(200, 6) * torch.logspace(0, -2, 6) @ rotation, torch.randn(6, 4) / 2
    weight = torch.zeros(6, 4, requires_grad=True)
    optimizer = SOAP([weight])
    for step in range(800):
        optimizer.param_groups[0]["lr"] = 0.05 * schedule(step / 800)
        optimizer.zero_grad()
        (x @ (weight - solution)).square().mean().backward()
        optimizer.step()
    torch.testing.assert_close(weight.detach(), solution, atol=0.01, rtol=0)
