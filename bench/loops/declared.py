"""The limits that the analysis cannot derive. The tests hold the running code to them.

Each is an expression in the tables, where ``module.field`` is a field of ``pse_<module>_tables``.
"""

# Integers of the state, or arrays of them, that run from 0 to this.
MEMBERS = {
    "active_state.count": "active.rows",
    "packets_state.waiting": "max(packets.slot[1:] - packets.slot[:-1])",
    "packets_state.taken": "max(packets.slot[1:] - packets.slot[:-1])",
}

# The most repeats of any loop in these functions that has no counter.
FUNCTIONS: dict[str, str] = {
    "pse_active_remove": "active.rows - 1",
    "pse_review_toggle": "plant.channels",
    "pse_units_shared": "plant.sensors + 1",
    "pse_fusion_vote": "fusion.blocks - 1",
}
