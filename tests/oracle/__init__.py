"""A second opinion on `size` and `check`, written from the manual and run on EPANET alone.

Only `compare` imports epanet_opt. Run many seeds with `PYTHONPATH=tests python -m oracle 0 4999 --jobs 2`.

To add a feature: give it a field in `network` or `problem`, draw it in one of the `draw_*` modules, write it in
`files` or `inp`, and say what it means in `states`, `limits`, `classes`, `layout` or `prices`.
"""
