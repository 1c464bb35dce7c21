"""This package reads recordings as people have them: exports, instrument files and logs.

| Step | Modules |
|---|---|
| any file becomes lines of text | `opening`, `text`, `documents`, `sheets` |
| the first lines show the layout | `layout`, `headers`, `columns`, `roles`, `timing`, `decimals` |
| lines become cells, and cells rows | `table` or `records`, then `schema` |
| rows become named series in time order | `streams`, `survey`, `order`, `series`, `interleaving` |

`reader` ties these together.
"""

from edgewatch.agent.recording.reader import Recording
from edgewatch.agent.recording.settings import ReadSettings
from edgewatch.agent.recording.times import parse_time

__all__ = ["ReadSettings", "Recording", "parse_time"]
