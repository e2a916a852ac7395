"""A second opinion on `size`, `check`, `pareto`, `pick`, `sweep` and `dispatch`, run on EPANET alone.

Only `trial` and the `compare_*` modules import epanet_opt. Run many seeds with
`PYTHONPATH=tests python -m oracle 0 4999 --command size --jobs 2`.

To add a feature of sizing: give it a field in `network` or `problem`, draw it in one of the `draw_*` modules, write it
in `files` or `inp`, and say what it means in `states`, `limits`, `classes`, `layout` or `prices`. For dispatch: give it
a field and write it in `operation`, draw it in `draw_dispatch`, and say what it means in `plans`.

The pairs of features that the library refuses are in `refused`.
"""
