"""
An option and a scenario of your own
====================================

Your measurements may show something that 3GPP's model lacks. An *option* adds an effect to any scenario, and a
*scenario* describes a new kind of place. In this tutorial you write one of each, and then fit the option's parameter to
data by gradient descent.
"""

# %%
# An option: loss in foliage
# --------------------------
# An option's ``modify`` gets the finished drop and returns a changed one. Ours adds a random loss of up to 20 dB. It
# does not call ``torch.rand`` for that. It *declares* a random variable, and lets the sampler draw it.

import matplotlib.pyplot as plt
import torch

import torchchan as tc


class Foliage(tc.Option):
    depth = tc.RandomVariable("uniform", per="user", correlation_distance=30.0)

    def __init__(self, most_db=20.0):
        super().__init__()
        self.most_db = torch.nn.Parameter(torch.tensor(most_db))

    def modify(self, drop, context):
        return drop.replace(pathloss_db=drop.pathloss_db + self.most_db * context.draw(self.depth))


# %%
# The declaration pays off when you add ``SpatialConsistency``. The variable then becomes a map, so that neighbours
# stand under the same trees, and the option's code stays as it is. We put a user on every point of a grid, and subtract
# the path loss that the same seed gives without foliage.

x, y = torch.meshgrid(torch.linspace(40, 240, 48), torch.linspace(-100, 100, 48), indexing="xy")
users = torch.stack((x, y, torch.full_like(x, 1.5)), -1).view(1, -1, 3)
topology = tc.Topology(torch.tensor([[[0.0, 0.0, 25.0]]]), users, los=False)


def path_loss(scenario, options):
    sampler = tc.ChannelSampler(scenario, options=options)
    return sampler(topology, generator=torch.Generator().manual_seed(0)).pathloss_db.detach().view(48, 48)


figure, axes = plt.subplots(1, 2, figsize=(8.6, 3.8), layout="constrained", sharey=True)
for ax, others in zip(axes, ([], [tc.SpatialConsistency()]), strict=True):
    added = path_loss(tc.UMa(3.5e9), [Foliage(), *others]) - path_loss(tc.UMa(3.5e9), others)
    image = ax.pcolormesh(x, y, added, cmap="Greens", vmin=0, vmax=20)
    ax.set(title="With spatial consistency" if others else "Without", xlabel="x (m)", aspect="equal")
axes[0].set_ylabel("y (m)")
figure.colorbar(image, ax=axes, label="Loss in foliage (dB)")
plt.show()

# %%
# A scenario: a harbour
# ---------------------
# Subclass the scenario that is closest, and override what differs. Over open water the line of sight reaches much
# further than in a city. Where it is blocked, stacks of containers take 10 dB more. The table of delay and angle
# spreads stays UMa's; the argument ``overrides`` would change its entries.


class Harbour(tc.UMa):
    def los_probability(self, link):
        return torch.exp(-link.d2d / 400)

    def path_loss(self, link, los):
        return super().path_loss(link, los) + 10 * ~los


outdoors = tc.SingleSector(indoor_share=0.0)
figure, axes = plt.subplots(1, 2, figsize=(8.6, 3.4), layout="constrained", sharey=True)
for ax, scenario in zip(axes, (tc.UMa(3.5e9), Harbour(3.5e9)), strict=True):
    links = tc.ChannelSampler(scenario, outdoors).links(1000, generator=torch.Generator().manual_seed(0))
    for name, chosen in (("Line of sight", links.los), ("Blocked", ~links.los)):
        ax.scatter(links.los_vector.norm(dim=-1)[chosen], -links.gain_db[chosen], s=4, label=name)
    ax.set(title=f"{type(scenario).__name__}: {links.los.float().mean():.0%} line of sight", xlabel="Distance (m)")
axes[0].set_ylabel("Path loss with shadow fading (dB)")
axes[0].legend()
plt.show()

# %%
# Fit the option to data
# ----------------------
# An option is an ``nn.Module``, and the sampler is differentiable. Suppose that we had measured the gains of a harbour
# whose trees take up to 14 dB. We start from 20 dB, and move the parameter until the mean gains agree.

torch.manual_seed(0)
measured = tc.ChannelSampler(Harbour(3.5e9), outdoors, options=[Foliage(14.0)])(8000).gain_db.mean().detach()

foliage = Foliage(20.0)
sampler = tc.ChannelSampler(Harbour(3.5e9), outdoors, options=[foliage])
optimizer = torch.optim.SGD(sampler.parameters(), lr=0.3)
for step in range(41):
    if step % 10 == 0:
        print(f"step {step:2}: {foliage.most_db.item():.1f} dB")
    optimizer.zero_grad()
    (sampler(512).gain_db.mean() - measured).square().backward()
    optimizer.step()

# %%
# The result wanders around 14 dB, because each step sees new random links. :doc:`../extending` describes the other
# hooks of an option, and how to write a layout.
