# TEMP-ALIAS: this whole file
# type: ignore
# ruff: noqa
def alias(cls, fields={}, **others):
    for old, new in {**fields, **others}.items():
        setattr(
            cls, old, property(new if callable(new) else lambda self, new=new: getattr(self, new))
        )
    if fields:
        make, replace = cls.__new__, cls._replace
        cls.__new__ = lambda c, *a, **k: make(c, *a, **{fields.get(n, n): v for n, v in k.items()})
        cls._replace = lambda s, **k: replace(s, **{fields.get(n, n): v for n, v in k.items()})
