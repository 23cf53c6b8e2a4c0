"""ROS 1 and ROS 2 bags, and MCAP files. rosbags decodes their messages."""

from .messages import batches
from .storage import matches

__all__ = ["batches", "matches"]
