"""Gravity schemes with chambers, and what telescoping costs on loops."""

from pathlib import Path

import numpy as np

from benchmarks.harness import Setting, command, heading, row

_SPRING = Path(__file__).parents[1] / "inp_examples/spring"


def steep_tree(pipes: int, seed: int = 1) -> str:
    """Return a scheme of long branches that fall 1 to 8 % from a spring, and draw about 10 l/s in all."""
    rng, ground_m, nodes, links = np.random.default_rng(seed), [3500.0], [], []
    for i in range(1, pipes + 1):
        parent, length_m = i - 1 if i == 1 or rng.random() < 0.8 else int(rng.integers(1, i)), rng.uniform(60, 220)
        ground_m.append(ground_m[parent] - (15 if i == 1 else length_m * rng.uniform(0.01, 0.08)))
        nodes.append(f"N{i} {ground_m[i]:.2f} {rng.uniform(0, 20 / pipes):.4f}")
        links.append(f"P{i} N{parent} N{i} {length_m:.1f} 50 150")
    return "\n".join(
        ["[JUNCTIONS]", *nodes, "[RESERVOIRS]", "N0 3500", "[PIPES]", *links, "[OPTIONS]", "Units LPS", ""]
    )


def run(setting: Setting) -> None:
    heading(
        "Chambers, classes and telescoping", "Scheme", "Seconds", "Cost", "Above its bound", "Chambers", "Memory, MB"
    )
    (tree := setting.scratch / "steep.inp").write_text(steep_tree(1000))
    for name, network, words in (("spring", _SPRING / "network.inp", ()), ("1,000 pipes", tree, ("--time-limit", 60))):
        done = command("size", network, "--problem", _SPRING / "problem.toml", *words)
        found = done.result
        gap = f"{found['cost'] / found['lower_bound'] - 1:.3%}"
        row([name, done.seconds, found["cost"], gap, len(found["chambers"]), max(done.memory_mb)])


def run_telescoping(setting: Setting) -> None:
    heading("What telescoping adds", "Network", "Without", "With", "Adds")
    (rule := setting.scratch / "telescoping.toml").write_text("telescoping = true\n")
    for each in setting.chosen("hanoi", "modena", "balerma"):
        words = "size", each.network, *each.flags(), "--time-limit", setting.seconds, "--jobs", setting.jobs
        free, ruled = command(*words).result, command(*words, "--problem", rule).result
        row([each.name, free["cost"], ruled["cost"], f"{ruled['cost'] / free['cost'] - 1:.2%}"])
