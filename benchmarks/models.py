"""Real models: agreement with EPANET."""

from collections import Counter

import epanet_opt
from benchmarks.harness import Setting, heading, row
from epanet_opt.epanet.engines import package_folder


def run_corpus(setting: Setting) -> None:
    files = [path for package in ("epyt", "wntr") for path in sorted(package_folder(package).rglob("*.inp"))]
    counts, largest_mm = Counter[str](), Counter[str]()
    heading(
        "Where an engine does not agree within 1 mm",
        "File",
        "Time",
        "Engine",
        "Verdict",
        "Largest difference, mm",
        "Note",
    )
    for path in files:
        try:
            network = epanet_opt.read_inp(path)
        except epanet_opt.InputError:
            counts["refused"] += 1
            continue
        epanet_opt.write_inp(network, setting.scratch / "copy.inp")
        counts["written back byte for byte"] += (setting.scratch / "copy.inp").read_bytes() == path.read_bytes()
        for at in (None, "peak") if network.times.duration_s else (None,):
            for x in epanet_opt.validate(network, at=at).tables["comparisons"].records():
                key = f"{at or 'time zero'}, {x['engine']}, {x['verdict']}"
                counts[key] += 1
                if x["verdict"] == "agrees":
                    largest_mm[key] = max(largest_mm[key], x["head_difference_mm"])
                else:
                    difference = x["head_difference_mm"] and f"{x['head_difference_mm']:.3g}"
                    row(
                        [
                            path.name,
                            at or x["time"],
                            x["engine"],
                            x["verdict"],
                            difference,
                            x["note"].replace(str(path), path.name),
                        ]
                    )
    heading(f"All {len(files)} files that epyt and wntr install", "Outcome", "Files", "Largest difference, mm")
    for key, count in sorted(counts.items()):
        row([key, count, f"{largest_mm[key]:.3f}" if key in largest_mm else None])
