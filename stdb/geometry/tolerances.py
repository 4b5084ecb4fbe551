"""Every tolerance. All but the last are relative, so none depends on the unit of the data."""

# --- Floating point

# Arithmetic on a coordinate leaves it uncertain by this share of its magnitude.
ROUNDING = 1e-15

# Storing a coordinate and converting it to a position for distances rounds it twice.
COORDINATE_ERROR = 2 * ROUNDING

# An interpolated value or a distance this close to a short decimal, as a share of its size, is
# that decimal.
ESTIMATE = 1e-12

# What is this near a shape, as a share of the size of its coordinates, is on it but for rounding.
SLIVER = 1e-14

# An overlay that fails in floating point is redone on a grid this fine, as a share of the size of
# the coordinates.
OVERLAY_GRID = 1e-13

# A count of steps this close to a whole number is that number: 0/0.3 by 0.1 reaches its end.
STEP_ROUNDING = 1e-9

# Values whose range is this share of their size are one constant.
CONSTANT_RANGE = 1e-9

# --- Points and cells

# Points this close, as a share of the data's extent, are one vertex.
SAME_VERTEX = 1e-12

# A point this far outside a cell, as a share of the cell's height or of the data's extent,
# is on its boundary.
ON_BOUNDARY = 1e-9

# A point this close to the edge of a raster cell, as a share of the cell, is on that edge.
ON_CELL_EDGE = 1e-6

# Steps between the centres of raster cells that differ by this share are even.
EVEN_STEPS = 1e-3

# A cell or a set of points this much thinner than it is wide lacks a dimension.
FLAT = 1e-11

# A flat cell may owe that to a short edge, if it is this share of the edge thick.
NEEDLE = 1e-4

# --- Ties

# Distances that differ by this share are a tie, which canonical order then breaks.
TIE = 1e-10

# Ties in a mesh are broken by raising each point up to this share of the squared distance to its
# nearest neighbour: far more than rounding does, and too little to change any other cell.
LIFT = 1e-5

# A neighbour whose variance the nearer ones explain but for this share adds nothing to kriging.
REDUNDANT = 1e-11

# A covariate whose variance the others explain but for this share is a linear function of them.
COLLINEAR = 1e-8

# Two methods whose RMSEs differ by this share of the values' spread draw, and the earlier wins.
SAME_RMSE = 1e-9

# Two variograms whose mean log-likelihoods differ by this much draw likewise.
SAME_LOSS = 1e-6

# An estimate that moves by this share of the values' range, as an axis is rescaled, is unchanged.
UNCHANGED = 1e-6

# --- Approximations

# A field that is not linear is approximated within this share of its range, unless told.
APPROXIMATION = 5e-3

# An approximation takes values this share of the data's extent beside its vertices.
ASIDE = 1e-8

# A polygon stands for a circle or a geodesic within this share of the radius or length.
CHORD = 1e-4

# --- Degrees

# Directions whose mean unit vector is this short cancel, and have no mean.
NO_RESULTANT = 1e-9

# A mean direction is rounded to these decimals, so that due north is 0 and not just below 360.
ANGLE_DIGITS = 10

# A latitude this many degrees past a pole is still the pole.
PAST_POLE = 1e-6
