"""The lasso's solver against ECOS, OSQP and DAQP, all compiled alike and timed from C."""
