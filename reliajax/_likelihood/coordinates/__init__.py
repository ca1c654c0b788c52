"""The map between a model's holes and unconstrained coordinates.

`Coordinates` walks the model, and asks three single-dispatch functions about each node:
`standardisations.standardise`, `anchors.anchor_of` and `starts.summaries.summary_for`.
`transforms` maps the coordinate of one parameter to its value and back.
"""
