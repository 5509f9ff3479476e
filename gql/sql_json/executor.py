"""An executor that takes a shaped row as the finished answer for its selection."""

from typing import Any

import orjson

from auth.strawberry_adapter import CoreExecutor
from models.db.json_rows import LISTED, JsonRow


class Executor(CoreExecutor):
    def complete_value(
        self, kind: Any, fields: Any, info: Any, path: Any, result: Any, position: Any
    ) -> Any:
        if type(result) is not JsonRow:
            return super().complete_value(kind, fields, info, path, result, position)
        context = self.context_value
        context.count_rows(result.json.count(LISTED))
        return result if context.writes_raw_json else orjson.loads(result.json)
