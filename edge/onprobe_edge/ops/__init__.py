"""Operations that few tables use. Each is a module, imported only by a table that names it.

A module has `fits(validator, operation)`, which says whether the operands are sound, and
`bind(engine, operation)`, which gives the step; `Engine.looped` makes one out of a plain loop.
"""
