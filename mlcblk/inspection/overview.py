"""What a report draws of a drive. Its size does not depend on the drive's."""

from typing import Any

from mlcblk.controller.assembly import Controller


def overview(controller: Controller) -> dict[str, Any]:
    return {"timeline": controller.ledger.timeline.samples()}
