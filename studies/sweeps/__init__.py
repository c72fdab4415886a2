"""One scenario over a grid of keys, controllers, seeds and days.

`axes` spans the grid, `plan` checks its cases and packs their files in `parcels`, a `worker` runs each,
here or on a `cluster`, and the `ledger` keeps the rows.
"""
