"""The layout of a record: one past step of a delay equation, as the native solver keeps it."""

# After these come each kept state's value at the start, and the coefficients of its polynomial.
START, END, PER_STEP, RECORD_HEADER = range(4)
# A resumed member may change its method, so its records have room for the highest degree: that of DOP853.
HIGHEST_DEGREE = 7
