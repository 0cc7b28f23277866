"""Integer ambiguity resolution by the LAMBDA method. Public, and usable without the rest of rtkd.

>>> result = resolve([5.45, 3.10], [[6.29, 5.978], [5.978, 6.292]])
>>> result.candidates[0].tolist()
[5, 3]
"""

from rtkd.ambiguity._resolve import Resolution, resolve

__all__ = ["Resolution", "resolve"]
