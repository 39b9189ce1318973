"""What Python 3.10 lacks, for the modules that `nimd bundle` carries."""

import sys

if sys.version_info >= (3, 11):
    from enum import StrEnum as StrEnum
    from typing import Self as Self
else:
    from enum import Enum
    from typing import TYPE_CHECKING, Any

    if TYPE_CHECKING:
        from typing_extensions import Self as Self
    else:
        Self = Any

    class StrEnum(str, Enum):
        """An enumeration whose members are their own values, even when printed."""

        def __str__(self) -> str:
            return str.__str__(self)
